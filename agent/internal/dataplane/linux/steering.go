package linux

import (
	"errors"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// steering takes either a prefix in a table, or a port's frames through a TAP.
type steering struct {
	*intent.Steering
	policy *policy
	table  *table
	port   *port
}

func (d *Driver) putSteering(item *intent.Steering) error {
	p, err := d.policy(item.Policy)
	if err != nil {
		return err
	}
	s := &steering{Steering: item, policy: p}
	if item.Interface != "" {
		if s.port, err = d.port(item.Interface); err == nil {
			err = d.steerFrames(s)
		}
	} else if s.table, err = d.table(item.Table); err == nil {
		err = d.edit(s.table, item.Prefix, func(u *uses) { u.steering = s })
	}
	if err != nil {
		return err
	}
	old := d.steerings[item.Name]
	d.steerings[item.Name] = s
	if old == nil {
		return nil
	}
	return d.unsteer(old)
}

func (d *Driver) deleteSteering(name string) error {
	s := d.steerings[name]
	if s == nil {
		return nil
	}
	if err := d.unsteer(s); err != nil {
		return err
	}
	delete(d.steerings, name)
	return nil
}

// unsteer leaves the traffic alone if another steering has taken it.
func (d *Driver) unsteer(s *steering) error {
	switch {
	case s.port == nil:
		return d.edit(s.table, s.Prefix, func(u *uses) {
			if u.steering == s {
				u.steering = nil
			}
		})
	case s.port.steering == s:
		return d.unsteerFrames(s.port)
	}
	return nil
}

func (d *Driver) steerFrames(s *steering) (err error) {
	p, first := s.port, s.port.frames == nil
	if first {
		if p.frames, err = d.openTap(d.freeName("l2-"), tapGroup, frameTapSettings); err != nil {
			return err
		}
	}
	p.steering = s
	f, fd := d.forwarder, p.frames.fd
	f.change(func() { err = f.listen(fd, func() bool { return f.receiveFrame(fd, s.policy) }) })
	if !first {
		return err
	}
	if err = errors.Join(err, p.setPromiscuous(true), d.syncIngress(p)); err != nil {
		return errors.Join(err, d.unsteerFrames(p))
	}
	return nil
}

func (d *Driver) unsteerFrames(p *port) (err error) {
	frames := p.frames
	if p.steering, p.frames = nil, nil; !p.gone() {
		err = errors.Join(d.syncIngress(p), p.setPromiscuous(false))
	}
	return errors.Join(err, d.retireTap(frames))
}
