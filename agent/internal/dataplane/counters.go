package dataplane

import "net/netip"

// Counters is a reading of every counter of a data plane.
type Counters struct {
	// Drops has every drop reason by its name, and Events everything else that
	// is counted for the whole node, such as ICMP errors sent.
	Drops, Events map[string]uint64
	// SIDs counts what arrived at each local SID and Policies what entered each
	// policy, by address and by binding SID.
	SIDs, Policies map[netip.Addr]Traffic
	Flows          map[string]FlowCounters
	Interfaces     map[string]InterfaceCounters
}

// Traffic is a count of packets and their bytes.
type Traffic struct{ Packets, Bytes uint64 }

// InterfaceCounters is the traffic of one interface.
type InterfaceCounters struct {
	Received, Sent Traffic
	Drops          uint64
}

// FlowCounters says what End.M did with the packets of one flow.
type FlowCounters struct {
	// Passed counts first copies, and Duplicate the later ones.
	Passed, Duplicate uint64
	// OutOfOrder counts passed packets that did not follow the highest number so far.
	OutOfOrder uint64
	// Lost counts numbers of which no copy came.
	Lost uint64
	// Rogue counts packets whose number was outside the window.
	Rogue uint64
	// Resets counts the times that the history was dropped after the reset timeout.
	Resets uint64
	// Late counts packets that came after ordering had given them up.
	Late   uint64
	Alarms FlowAlarms
}

// FlowAlarms is the trouble that a merge flow has had in the last seconds.
type FlowAlarms struct {
	// Unprotected is set while only one copy of each packet arrives, and
	// Degraded while several arrive, but fewer than the flow expects.
	Unprotected, Degraded bool
	// Skew is set while the slowest copies lag by three quarters of the window
	// or more.
	Skew bool
}

// Lines describes the alarms for people, each starting with its name.
func (a FlowAlarms) Lines() []string {
	var lines []string
	if a.Unprotected {
		lines = append(lines, "unprotected: only one copy of each packet arrives; the other paths are down")
	}
	if a.Degraded {
		lines = append(lines, "degraded: fewer copies arrive than the flow expects; a path is down")
	}
	if a.Skew {
		lines = append(lines, "skew: the slowest path lags by most of the window; raise window")
	}
	return lines
}
