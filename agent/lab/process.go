package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	pollInterval = 10 * time.Millisecond
	// patience bounds the wait for a process to start or stop.
	patience = 90 * time.Second
)

// Process is a server in a lab, which can be stopped and started again.
type Process struct {
	// Args is the command line and Env what it adds to the environment. A change
	// takes effect at the next Start.
	Args, Env []string

	name, logFile string
	namespace     *Namespace
	// launch starts the command, if more than its Start method is needed.
	launch func(*exec.Cmd) error
	// ready, if set, is nil once the server answers.
	ready func(context.Context) error

	mu      sync.Mutex
	current *run
}

// run is one life of a Process.
type run struct {
	cmd  *exec.Cmd
	done chan struct{}
}

// Start runs the server. For VPP and etcd it waits until they answer.
func (p *Process) Start(ctx context.Context) error {
	if p.Running() {
		return fmt.Errorf("%s is running already", p.name)
	}
	log, err := os.OpenFile(p.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(p.Args[0], p.Args[1:]...)
	cmd.Env = append(os.Environ(), p.Env...)
	cmd.Stdout, cmd.Stderr = log, log
	// Ctrl-C is for the lab, which then stops its servers.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	launch := p.launch
	if launch == nil {
		launch = func(cmd *exec.Cmd) error { return p.namespace.Do(cmd.Start) }
	}
	if err := launch(cmd); err != nil {
		return fmt.Errorf("starting %s: %w", p.name, err)
	}
	r := &run{cmd: cmd, done: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // The outcome is in ProcessState.
		close(r.done)
	}()
	p.mu.Lock()
	p.current = r
	p.mu.Unlock()
	if p.ready == nil {
		return nil
	}
	return p.await(ctx, p.ready)
}

// await polls until check is nil, and gives up if the process ends.
func (p *Process) await(ctx context.Context, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	r := p.latest()
	var why error
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		// A check that the deadline cut short tells less than the one before it.
		if why == nil || ctx.Err() == nil {
			why = err
		}
		select {
		case <-r.done:
			return fmt.Errorf("%s ended (%s):\n%s", p.name, r.cmd.ProcessState, lastLines(p.Log(), 20))
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w: %w\n%s", p.name, ctx.Err(), why, lastLines(p.Log(), 5))
		case <-time.After(pollInterval):
		}
	}
}

func (p *Process) latest() *run {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current
}

// Running reports whether the process exists, paused or not.
func (p *Process) Running() bool {
	r := p.latest()
	if r == nil {
		return false
	}
	select {
	case <-r.done:
		return false
	default:
		return true
	}
}

// PID is the ID of the process that was started last.
func (p *Process) PID() int { return p.latest().cmd.Process.Pid }

// Kill ends the process without warning, if it runs, and waits until it is gone.
func (p *Process) Kill() {
	if r := p.latest(); r != nil {
		_ = r.cmd.Process.Kill() // It may have ended.
		<-r.done
	}
}

// Stop asks the process to end, waits, and reports an exit that was not clean.
func (p *Process) Stop() error {
	if err := p.signal(unix.SIGTERM); err != nil {
		return err
	}
	switch r := p.latest(); {
	case !closedWithin(r.done, patience):
		p.Kill()
		return fmt.Errorf("%s ignored SIGTERM", p.name)
	case !r.cmd.ProcessState.Success():
		return fmt.Errorf("%s ended with %s", p.name, r.cmd.ProcessState)
	}
	return nil
}

func closedWithin(c <-chan struct{}, d time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(d):
		return false
	}
}

// Pause freezes the process, with its sockets open, and waits until it stands still.
func (p *Process) Pause() error {
	if err := p.signal(unix.SIGSTOP); err != nil {
		return err
	}
	var info unix.Siginfo
	for {
		err := unix.Waitid(unix.P_PID, p.PID(), &info, unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// Resume undoes Pause.
func (p *Process) Resume() error { return p.signal(unix.SIGCONT) }

func (p *Process) signal(s os.Signal) error {
	if !p.Running() {
		return fmt.Errorf("%s is not running", p.name)
	}
	return p.latest().cmd.Process.Signal(s)
}

// Log is all that the server has printed, in every run.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.logFile)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}
