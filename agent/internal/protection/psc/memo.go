package psc

import "time"

// A memo outlives the agent that wrote it, so its layout is fixed. From the top:
//
//	 4 bits  memoVersion
//	 3       the cause
//	 4       remote, working failed, protection failed, heard
//	 9       the received request (4), type (2), R, FPath and Path
//	 1       outdated
//	43       when the wait ends, in milliseconds of Unix time, or 0
const (
	memoVersion = 1

	versionAt, causeAt                         = 60, 57
	remoteAt, workingAt, protectionAt, heardAt = 56, 55, 54, 53
	requestAt, typeAt                          = 49, 47
	revertiveAt, aboutWorkingAt, pathAt        = 46, 45, 44
	outdatedAt                                 = 43
	timeMask                                   = 1<<outdatedAt - 1
)

// Memo returns what Restore needs to go on from here.
func (m *Machine) Memo() uint64 {
	flag := func(set bool, at int) uint64 { return uint64(bit(set)) << at }
	r := m.received
	memo := memoVersion<<versionAt | uint64(m.state.Cause)<<causeAt | flag(m.state.Remote, remoteAt) |
		flag(m.workingFailed, workingAt) | flag(m.protectionFailed, protectionAt) | flag(m.heard, heardAt) |
		uint64(r.Request)<<requestAt | uint64(r.Type)<<typeAt |
		flag(r.Revertive, revertiveAt) | flag(r.AboutWorking, aboutWorkingAt) | flag(r.OnProtection, pathAt) | flag(m.outdated, outdatedAt)
	if !m.restoreAt.IsZero() {
		memo |= uint64(m.restoreAt.UnixMilli()) & timeMask
	}
	return memo
}

// Restore returns the machine that left a memo, ready for Configure. For anything else,
// such as 0, it returns a new one.
func Restore(memo uint64) Machine {
	if memo>>versionAt != memoVersion {
		return Machine{}
	}
	flag := func(at int) bool { return memo>>at&1 == 1 }
	m := Machine{
		state:         State{Cause(memo >> causeAt & 7), flag(remoteAt)},
		workingFailed: flag(workingAt), protectionFailed: flag(protectionAt), heard: flag(heardAt), outdated: flag(outdatedAt),
		received: Message{
			Request: Request(memo >> requestAt & 15), Type: Type(memo >> typeAt & 3),
			Revertive: flag(revertiveAt), AboutWorking: flag(aboutWorkingAt), OnProtection: flag(pathAt),
		},
	}
	if at := memo & timeMask; at != 0 {
		m.restoreAt = time.UnixMilli(int64(at))
	}
	return m
}
