package wire

import "testing"

func FuzzParse(f *testing.F) {
	f.Add(probe.Packet(9, 1))
	f.Add(inIPv6(node, sid, ipv6, probe.Packet(9, 1)))
	f.Add(inIPv6(node, sid, ipv4, make([]byte, 28)))
	f.Fuzz(func(t *testing.T, packet []byte) {
		h, ok := Parse(packet)
		if ok && (h.Identity() == "" || len(h.Payload) > len(packet)-ipv6Size || h.SRH != nil && h.SRH.String() == "") {
			t.Fatalf("it is read as %+v", h)
		}
	})
}

// FuzzParseAnswer sets the checksum, which would otherwise end almost every run.
func FuzzParseAnswer(f *testing.F) {
	sent := probe.Packet(9, 1)
	f.Add(byte(timeExceeded), byte(0), uint32(0), sent)
	f.Add(byte(parameterProblem), byte(0), uint32(43), inIPv6(node, sid, ipv6, sent))
	f.Add(byte(echoReply), byte(0), uint32(0), sent[len(sent)-MinPayload:])
	f.Fuzz(func(t *testing.T, kind, code byte, value uint32, rest []byte) {
		switch a := ParseAnswer(icmpError(kind, code, value, rest)); {
		case a == nil:
		case a.Quote == nil && kind != echoReply, a.Quote != nil && a.Explain() == "":
			t.Fatalf("it is read as %+v", a)
		case a.Reached() && probe.Intact(a) && a.Session != probe.Session:
			t.Fatalf("the answer for the session %d passes for the probe's", a.Session)
		}
	})
}
