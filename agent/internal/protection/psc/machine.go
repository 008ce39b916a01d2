package psc

import "time"

// Cause is what a state is due to, in rising order of priority (RFC 6378 4.3.2).
type Cause uint8

// The causes. From Manual on they are requests; the others are what a request leaves behind.
const (
	Normal Cause = iota
	NotReverting
	Waiting
	Manual
	WorkingFailed
	ProtectionFailed
	Forced
	LockedOut
)

// State is one of the extended states of RFC 6378's appendix A.
type State struct {
	Cause Cause
	// Remote is set if the cause is the far end's.
	Remote bool
}

// OnProtection says where the state has the traffic.
func (s State) OnProtection() bool {
	return s.Cause != Normal && s.Cause != ProtectionFailed && s.Cause != LockedOut
}

// Pinned says whether the state holds the traffic on its path even if that fails.
func (s State) Pinned() bool { return s.Cause >= Forced }

// Command returns the operator's command that is in force at this end, or Normal.
// One that is outranked is forgotten (RFC 6378 4.3.3.3), so the state tells it.
func (s State) Command() Cause {
	if !s.Remote && (s.Cause == Manual || s.Pinned()) {
		return s.Cause
	}
	return Normal
}

// Config is how an end is set up.
type Config struct {
	Type          Type
	Revertive     bool
	WaitToRestore time.Duration
}

// Lasting is how long the far end must insist on the other path before an end without
// a request gives way.
const Lasting = 500 * time.Millisecond

// Machine is one end of a protection domain. It stores every input and works its state
// out from all of them (RFC 7324 6). The zero value is ready for Configure.
type Machine struct {
	config                          Config
	state                           State
	workingFailed, protectionFailed bool
	received                        Message
	// heard is set by the first message. An outdated one is not acted on.
	heard, outdated bool
	// restoreAt is zero while the wait-to-restore timer is stopped.
	restoreAt time.Time
	// apartSince is when the far end was first heard on the other path, with no request at either end.
	apartSince time.Time
}

// State returns the state.
func (m *Machine) State() State { return m.state }

// Received returns the far end's last message, if there has been one.
func (m *Machine) Received() (Message, bool) { return m.received, m.heard }

// Message returns what this end is to send.
func (m *Machine) Message() Message {
	out := Message{Type: m.config.Type, Revertive: m.config.Revertive, OnProtection: m.state.OnProtection()}
	cause := m.state.Cause
	if m.state.Remote {
		cause = m.failure()
	}
	switch cause {
	case LockedOut:
		out.Request = Lockout
	case Forced:
		out.Request, out.AboutWorking = ForcedSwitch, true
	case ProtectionFailed, WorkingFailed:
		out.Request, out.AboutWorking = SignalFail, cause == WorkingFailed
	case Manual:
		out.Request, out.AboutWorking = ManualSwitch, true
	case Waiting:
		if !m.restoreAt.IsZero() {
			out.Request = WaitToRestore
		}
	case NotReverting:
		out.Request = DoNotRevert
	}
	return out
}

// Configure sets the end up, or changes it. A shorter wait also cuts short one that is running.
func (m *Machine) Configure(now time.Time, c Config) {
	m.config = c
	if latest := now.Add(c.WaitToRestore); m.restoreAt.After(latest) {
		m.restoreAt = latest
	}
	m.evaluate(now, m.state.Command())
}

// Signal says which paths have failed at this end.
func (m *Machine) Signal(now time.Time, workingFailed, protectionFailed bool) {
	// The far end can no longer take back a request that this failure outranks, and when
	// the failure clears, footnote 5 of RFC 6378's tables leads to Normal.
	if protectionFailed && !m.protectionFailed && m.farRequest() < ProtectionFailed {
		m.outdated = true
	}
	m.workingFailed, m.protectionFailed = workingFailed, protectionFailed
	m.evaluate(now, m.state.Command())
}

// Command takes LockedOut, Forced or Manual, or Normal to clear them. It reports false,
// and does nothing, if a request with a higher priority is in force.
func (m *Machine) Command(now time.Time, command Cause) bool {
	if command != Normal && command < m.state.Cause {
		return false
	}
	m.evaluate(now, command)
	return true
}

// Receive takes a message from the far end.
func (m *Machine) Receive(now time.Time, message Message) {
	m.received, m.heard, m.outdated = message, true, false
	wasWaiting := m.state.Cause == Waiting && m.restoreAt.IsZero()
	m.evaluate(now, m.state.Command())
	if wasWaiting && m.state.Cause == Waiting && m.far().Request == NoRequest {
		m.enter(State{})
	}
	m.rejoin(now)
}

// Due returns when Tick has work, or zero.
func (m *Machine) Due() time.Time { return m.restoreAt }

// Tick lets the wait-to-restore timer expire.
func (m *Machine) Tick(now time.Time) {
	if !m.restoreAt.IsZero() && !now.Before(m.restoreAt) {
		m.restoreAt = time.Time{}
		m.evaluate(now, Normal)
	}
}

// Adopt takes it as a fact that the traffic has left the state's path, for a failure
// that has passed without PSC hearing of it. That failure would have cancelled a manual
// switch, and it shows that the far end's last request is out of date. Adopt reports
// false, and does nothing, if the state is pinned or a path has failed at this end.
func (m *Machine) Adopt(now time.Time) bool {
	if m.state.Pinned() || m.failure() != Normal {
		return false
	}
	m.outdated = true
	if m.state.OnProtection() {
		m.enter(State{})
	} else {
		m.beginRecovery(now)
	}
	return true
}

// Mismatched says whether the far end has another protection type. The type is not
// negotiated, so that counts as its lockout (RFC 7324 4.3).
func (m *Machine) Mismatched() bool { return m.heard && m.received.Type != m.config.Type }

func (m *Machine) bidirectional() bool { return m.config.Type != UnidirectionalPermanent }

// revertive holds at both ends if either is set up so (RFC 7324 4.2).
func (m *Machine) revertive() bool { return m.config.Revertive || m.far().Revertive }

// far is the message to act on. A unidirectional end acts on none (RFC 6378 3.2).
func (m *Machine) far() Message {
	if !m.bidirectional() || m.outdated {
		return Message{Revertive: m.received.Revertive}
	}
	return m.received
}

func (m *Machine) farRequest() Cause {
	switch far := m.far(); {
	case far.Request == Lockout || m.Mismatched():
		return LockedOut
	case far.Request == ForcedSwitch:
		return Forced
	case far.Request == SignalFail && !far.AboutWorking:
		return ProtectionFailed
	case far.Request == SignalFail:
		return WorkingFailed
	case far.Request == ManualSwitch:
		return Manual
	}
	return Normal
}

func (m *Machine) failure() Cause {
	switch {
	case m.protectionFailed:
		return ProtectionFailed
	case m.workingFailed:
		return WorkingFailed
	}
	return Normal
}

func (m *Machine) enter(s State) {
	m.state, m.restoreAt, m.apartSince = s, time.Time{}, time.Time{}
}

func (m *Machine) evaluate(now time.Time, command Cause) {
	switch local, far := max(command, m.failure()), m.farRequest(); {
	case far > local:
		m.enter(State{far, true})
	case local != Normal:
		m.enter(State{Cause: local})
	case m.state.Cause >= Manual:
		m.release(now)
	default:
		m.rest(now)
	}
}

// release leaves a state whose request has gone, when there is no other.
func (m *Machine) release(now time.Time) {
	was, far := m.state, m.far()
	switch following := was.Remote && was.OnProtection(); {
	case following && far.Request == WaitToRestore:
		m.enter(State{Waiting, true})
	case following && far.Request == DoNotRevert:
		m.enter(State{NotReverting, true})
	// If both ends took the failure for the other's, it has passed (RFC 7324 5).
	case was.Cause == WorkingFailed && (!was.Remote || far.OnProtection):
		m.beginRecovery(now)
	default:
		m.enter(State{})
	}
}

func (m *Machine) beginRecovery(now time.Time) {
	if !m.revertive() {
		m.enter(State{Cause: NotReverting})
		return
	}
	m.enter(State{Cause: Waiting})
	m.restoreAt = now.Add(m.config.WaitToRestore)
}

// rest keeps a state without a request true to the settings, which may have changed.
func (m *Machine) rest(now time.Time) {
	switch s := m.state; {
	case s == State{Cause: NotReverting} && m.revertive(), s == State{Cause: Waiting} && !m.revertive():
		m.beginRecovery(now)
	case s == State{NotReverting, true} && m.revertive() && m.far().Request != DoNotRevert:
		m.enter(State{Waiting, true})
	case s.Cause == Waiting && m.restoreAt.IsZero() && !m.bidirectional():
		m.enter(State{})
	}
}

// rejoin ends the two stalemates that RFC 6378's tables leave when every message about
// a request was lost: an end in Normal ignores WTR and DNR, and one that follows a DNR
// ignores the far end's return to Normal.
func (m *Machine) rejoin(now time.Time) {
	var next State
	switch far := m.far(); {
	case m.state.Cause == Normal && far.Request == WaitToRestore:
		next = State{Waiting, true}
	case m.state.Cause == Normal && far.Request == DoNotRevert:
		next = State{NotReverting, true}
	case m.state == State{NotReverting, true} && !far.OnProtection:
	default:
		m.apartSince = time.Time{}
		return
	}
	if m.apartSince.IsZero() {
		m.apartSince = now
	} else if now.Sub(m.apartSince) >= Lasting {
		m.enter(next)
	}
}
