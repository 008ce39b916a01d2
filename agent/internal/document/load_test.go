package document_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// normal loads a file and returns each node as JSON, one to a line.
func normal(t *testing.T, text string) string {
	t.Helper()
	nodes, err := document.Load("f.yaml", strings.NewReader(text), "n")
	if err != nil {
		t.Errorf("%v\nin %q", err, text)
	}
	var lines []string
	for _, n := range nodes {
		lines = append(lines, string(document.EncodeValue(n.Config())))
	}
	return strings.Join(lines, "\n")
}

func problems(t *testing.T, text string) *document.Error {
	t.Helper()
	nodes, err := document.Load("f.yaml", strings.NewReader(text), "n")
	report, ok := errors.AsType[*document.Error](err)
	if !ok || nodes != nil {
		t.Fatalf("got %v, %v for %.200q", nodes, err, text)
	}
	return report
}

const clean = `vppConfig:
  interfaces:
    - {name: east, type: AF_PACKET, enabled: true, mtu: 1500, afpacket: {hostIfName: east}}
  srv6Localsids:
    - {sid: "2001:db8:a::", baseEndFunction: {}}
    - {sid: "2001:db8:b::", endFunctionDt4: {vrfId: 10}}
sixrailConfig:
  mergeFlows:
    - {name: f, sids: ["2001:db8:e::"], resetTimeout: 10ms}
`

const cleanJSON = `{"vppConfig":{"interfaces":[{"name":"east","type":"AF_PACKET","enabled":true,"mtu":1500,"afpacket":{"hostIfName":"east"}}],` +
	`"srv6Localsids":[{"sid":"2001:db8:a::","baseEndFunction":{}},{"sid":"2001:db8:b::","endFunctionDt4":{"vrfId":10}}]},` +
	`"sixrailConfig":{"mergeFlows":[{"name":"f","sids":["2001:db8:e::"],"window":4096,"resetTimeout":"0.010s","copies":2}]},"label":"n"}`

func TestInputAsPeopleSaveIt(t *testing.T) {
	saved := func(e encoding.Encoding, text string) string {
		encoded, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	with := func(pairs ...string) string {
		for i := 0; i < len(pairs); i += 2 {
			if !strings.Contains(clean, pairs[i]) {
				t.Fatalf("the sample lacks %q", pairs[i])
			}
		}
		return strings.NewReplacer(pairs...).Replace(clean)
	}
	for name, text := range map[string]string{
		"clean":              clean,
		"JSON":               cleanJSON,
		"JSON with tabs":     strings.NewReplacer("{", "{\n\t", ",", ",\n\t").Replace(cleanJSON),
		"JSON list":          "[" + cleanJSON + "]",
		"byte-order mark":    "\ufeff" + clean,
		"UTF-16LE":           saved(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with("\n", "\r\n")),
		"UTF-16BE":           saved(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16 unmarked":    saved(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), cleanJSON),
		"UTF-32LE":           saved(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"UTF-32BE":           saved(utf32.UTF32(utf32.BigEndian, utf32.UseBOM), clean),
		"code page comment":  saved(charmap.Windows1252, "# Zürich – west\n"+clean),
		"CRLF and Ctrl-Z":    with("\n", "\r\n") + "\x1a",
		"CR":                 with("\n", "\r"),
		"JSON comments":      "// saved\n" + strings.Replace(cleanJSON, ",", ",\n  // a: b\n", 1),
		"comments":           with("\n", " # a::, [\n"),
		"documents":          "---\n# nothing\n---\n" + with("sixrailConfig", "---\n\ufefflabel: n\nsixrailConfig") + "---\n",
		"snake_case":         with("vppConfig", "vpp_config", "srv6Localsids", "srv6_localsids", "hostIfName", "host_if_name", "endFunctionDt4", "end_function_dt4"),
		"version 2":          with("endFunctionDt4", "end_function_DT4"),
		"version 2 in camel": with("endFunctionDt4", "endFunctionDT4"),
		"enum in any case":   with("AF_PACKET", "af-Packet"),
		"enum by number":     with("AF_PACKET", `"6"`),
		"quoted":             with("1500", `" 1500 "`, "true", `"True"`),
		"yes":                with("true", "yes"),
		"other numbers":      with("1500", "1.5e3", "vrfId: 10", "vrfId: 0xA"),
		"not octal":          with("vrfId: 10", "vrfId: 010"),
		"seconds":            with("10ms", "0.010s"),
		"spaced duration":    with("10ms", "10 ms"),
		"addresses":          with(`"2001:db8:a::"`, `" 2001:0DB8:000a:0:0:0:0:0 "`),
		"unquoted addresses": with(`"`, ``),
		"block style":        with(`{sid: "2001:db8:a::", baseEndFunction: {}}`, "sid: 2001:db8:a::\n      baseEndFunction:"),
		"nulls":              with("mtu: 1500", "mtu: 1500, unnumbered: null, memif: ~, ipAddresses: null, vrf: "),
		"empty foreign":      with("vppConfig:\n", "linuxConfig: {interfaces: []}\nnetalloc_config:\nvppConfig:\n  acls: []\n"),
		"anchors": "$schema: s.json\nx-port: &port {type: AF_PACKET, mtu: 9000, tap: {}}\nx-up: &up {enabled: true}\n" +
			with("name: east, type: AF_PACKET, enabled: true", "<<: [*port, *up], name: &e east", "hostIfName: east", "hostIfName: *e"),
	} {
		if diff := cmp.Diff(cleanJSON, normal(t, text)); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestTextKeepsItsSpelling(t *testing.T) {
	for written, want := range map[string]string{
		"010": "010", "1.10": "1.10", "1e3": "1e3", "0x1F": "0x1F", "no": "no", "True": "True", "12:30:45": "12:30:45",
		"2026-01-02": "2026-01-02", "1_000": "1_000", ".inf": ".inf", "a::": "a::", `"null"`: "null", `"a, b:: c"`: "a, b:: c",
		`"\u00e9 \ud83d\ude84 \\ud83d\\ude84"`: `é 🚄 \ud83d\ude84`, `"<<"`: "<<", `"a\/b"`: "a/b", `"#: - y"`: "#: - y",
	} {
		text := `{"vppConfig": {"vrfs": [{"label": ` + written + `}]}}`
		for range 2 {
			nodes, err := document.Load("f", strings.NewReader(text), "n")
			if err != nil {
				t.Fatalf("%s: %v", text, err)
			}
			if got := nodes[0].Intents[0].Item.(*intent.VRF).Label; got != want {
				t.Errorf("%s gave %q, want %q", text, got, want)
			}
			// The second round reads what Sixrail prints.
			printed, err := document.YAML(document.EncodeValue(nodes[0].Config()))
			if err != nil {
				t.Fatal(err)
			}
			text = string(printed)
		}
	}
}

func TestNodesOfAFile(t *testing.T) {
	got := normal(t, `
label: 007
vppConfig: {vrfs: [{id: 1}]}
---
vppConfig: {vrfs: [{id: 1}]}
---
label: "007"
vppConfig: {vrfs: [{id: 2}]}
---
label: bare
`)
	want := `{"vppConfig":{"vrfs":[{"id":1},{"id":2}]},"label":"007"}
{"vppConfig":{"vrfs":[{"id":1}]},"label":"n"}
{"label":"bare"}`
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestEveryProblemHasItsPlace(t *testing.T) {
	report := problems(t, `label: a/b
interfaces: []
linuxConfig: {routes: [{}]}
vppConfig:
  acls: [{name: a}]
  policies: []
  interfaces:
    - name: east
      typ: AF_PACKET
      mtu: 1.000
      enabled: perhaps
      physAddress: nonsense
    - {name: west, type: AF_PACKIT, ipAddresses: a::1/64}
    - {name: m, type: MEMIF, memif: {secret:sesame}}
  srv6Localsids:
    - sid: a::
      baseEndFunction: {}
      endFunctionT: {}
    - {sid: b::, prefix_length: 80, prefixLength: 80, baseEndFunction: true}
    - {sid: c::, prefixLength: 80, endFunctionM: {}}
    - {sid: "C:0::", prefixLength: 80, endFunctionM: {}}
    - {sid: c::7, baseEndFunction: {}}
    - {sid: d::, endFunctionAd: {}}
  srv6Policies:
    - bsid: e::
      segmentLists:
        - segments:
            - a::
            - 192.0.2.1
sixrailConfig:
  mergeFlows:
    - {name: f, sids: [c::1], resetTimeout: 100}
    - {name: !env NAME, sids: [c::1]}
    - {name: g, sids: [c::2]}
    - {name: h, sids: [c::2]}
    - {name: i}
`)
	want := `f.yaml:1: label: "a/b" is not a node label: use 1 to 253 bytes of printable text without a slash or space
f.yaml:2: interfaces: unknown field; it belongs under vppConfig
f.yaml:3: linuxConfig: this part of vpp-agent's configuration is not implemented; remove it or leave it empty
f.yaml:5: vppConfig.acls: this part of vpp-agent's configuration is not implemented; remove it or leave it empty
f.yaml:6: vppConfig.policies: unknown field; did you mean srv6Policies?
f.yaml:9: vppConfig.interfaces[0].typ: unknown field; did you mean type?
f.yaml:10: vppConfig.interfaces[0].mtu: "1.000" is 1 in some countries and 1000 in others; write it without the point
f.yaml:11: vppConfig.interfaces[0].enabled: "perhaps" is neither true nor false
f.yaml:12: vppConfig.interfaces[0].physAddress: "nonsense" is not a MAC address such as 02:00:00:00:00:01
f.yaml:13: vppConfig.interfaces[1].type: unknown value "AF_PACKIT"; did you mean AF_PACKET?
f.yaml:13: vppConfig.interfaces[1].ipAddresses: expected a list but found a single value; put it in [ ] or after a dash
f.yaml:14: vppConfig.interfaces[2].memif.secret: unknown field; put a colon and a space after the name
f.yaml:18: vppConfig.srv6Localsids[0].endFunctionT: it excludes baseEndFunction on line 17; keep one of them
f.yaml:19: vppConfig.srv6Localsids[1].prefixLength: duplicate key: it is also on line 19
f.yaml:19: vppConfig.srv6Localsids[1].baseEndFunction: expected a mapping of fields, such as {}, but found a single value
f.yaml:21: vppConfig.srv6Localsids[3]: conflict: sids c:: is also defined by vppConfig.srv6Localsids[2] on line 20; keep one of them
f.yaml:22: vppConfig.srv6Localsids[4]: conflict: address c::7 overlaps address c::/80 of vppConfig.srv6Localsids[2] on line 20
f.yaml:23: vppConfig.srv6Localsids[5].endFunctionAd: End.AD is not implemented
f.yaml:29: vppConfig.srv6Policies[0].segmentLists[0].segments[1]: 192.0.2.1 is not an IPv6 address
f.yaml:32: sixrailConfig.mergeFlows[0].resetTimeout: "100" is not a duration; write a number and a unit, as in 100ms or 0.1s
f.yaml:33: sixrailConfig.mergeFlows[1].name: YAML tags are not supported; put a value that starts with ! in quotes
f.yaml:35: sixrailConfig.mergeFlows[3]: conflict: flow ID c::2 is also used by sixrailConfig.mergeFlows[2] on line 34
f.yaml:36: sixrailConfig.mergeFlows[4].sids: at least one merging SID, with the flow ID in its argument, is required`
	if diff := cmp.Diff(want, report.Error()); diff != "" {
		t.Error(diff)
	}
	for _, p := range report.Problems {
		if p.Unimplemented != strings.Contains(p.Cause, "not implemented") || p.Line > 7 == (p.Part == "") {
			t.Errorf("%v: unimplemented is %v and the part %q", p, p.Unimplemented, p.Part)
		}
	}
}

func TestUnreadableFiles(t *testing.T) {
	for text, want := range map[string]string{
		"":                                 "f.yaml: it is empty",
		"# a comment\n---\n":               "f.yaml: it is empty",
		"words":                            "f.yaml:1: expected a mapping",
		"vppConfig:\n  vrfs: [{id: 1}\n\n": "f.yaml:2: did not find expected ',' or ']'",
		"vppConfig:\n  vrfs:\n    - id: 1\n    - id: 2\n   - id: 3\n    - id: 4\n    - id: 5\n": "f.yaml:5: did not find expected key",
		"{\n\t\"vppConfig\": {\"vrfs\": [\n{},\n{},\n{}\n{},\n{}]}}":                            "f.yaml:5: did not find expected ',' or ']'",
		"vppConfig:\n\tvrfs: []":                                "f.yaml:2: found character that cannot start any token; indent with spaces",
		"vppConfig:\n  vrfs:\n    - id:\u00a01\n      label: a": "replace the no-break space",
		"```yaml\nlabel: a\n```":                                "f.yaml:1: found character that cannot start any token; remove the Markdown fence",
		"label: a\n\n\x01\n\n":                                  "f.yaml:3: control characters are not allowed",
		"vppConfig: {}\n\nvppConfig: {}":                        "f.yaml:3: vppConfig: duplicate key: it is also on line 1",
		"vppConfig: *nowhere":                                   "f.yaml:1: unknown anchor",
		"\n\nlabel: Z\xfcrich":                                  "f.yaml:3: the text is neither UTF-8 nor UTF-16",
		"\"\\e[2J\": 1":                                         `f.yaml:1: "\x1b[2J": unknown field`,
		"vppConfig: &a {<<: *a}":                                "f.yaml:1: the alias *a is inside its own anchor",
		"vppConfig: {vrfs: [{id: [1]}, 7]}":                     "vrfs[0].id: expected a single value but found a list",
		"vppConfig:\n  vrfs:\n    -\n":                          "f.yaml:3: vppConfig.vrfs[0]: the entry is empty",
	} {
		if got := problems(t, text).Error(); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestReportsKeepSecrets(t *testing.T) {
	for _, memif := range []string{
		`{secret: sesame, ringSize: 3}`, `{secret: sesame-is-longer-than-it-may-be}`, `{secret: [sesame]}`, `{secert: sesame}`,
		`{secret:sesame}`, `{secret sesame}`, `{secret=sesame}`, `sesame`, `{secret: !sesame }`,
	} {
		report := problems(t, `vppConfig: {interfaces: [{name: m, type: MEMIF, memif: `+memif+`}]}`)
		if text := fmt.Sprintf("%#v", report); strings.Contains(text, "sesame") {
			t.Errorf("%s: %s", memif, text)
		}
	}
}

func TestPSPAcrossNodes(t *testing.T) {
	const file = `label: head
vppConfig:
  srv6Policies:
    - {bsid: b::, srhEncapsulation: true, redundancy: %s, segmentLists: [{segments: [c::, a::1, e::]}]}
---
label: middle
vppConfig:
  srv6Localsids: [{%s, baseEndFunction: {psp: true}}]
`
	for _, sid := range []string{"sid: a::1", "sid: a::, prefixLength: 80"} {
		want := "f.yaml:4: vppConfig.srv6Policies[0]: conflict: the penultimate segment a::1 has PSP (vppConfig.srv6Localsids[0] on line 8)"
		if got := problems(t, fmt.Sprintf(file, "{}", sid)).Error(); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	normal(t, fmt.Sprintf(file, "{}", "sid: c::"))
	normal(t, fmt.Sprintf(file, "{sequenceField: {offset: 112, bits: 16}}", "sid: a::1"))
}

func TestDecodeValue(t *testing.T) {
	const want = `{"sid":"A::","endFunctionDt4":{"vrfId":7}}`
	for _, text := range []string{want, "\ufeff" + want, `{"sid": "A::", "end_function_DT4": {"vrf_id": "7"}}`, "sid: A::\nendFunctionDt4: {vrfId: 7}"} {
		var m pb.LocalSID
		if err := document.DecodeValue([]byte(text), &m); err != nil || string(document.EncodeValue(&m)) != want {
			t.Errorf("%s: got %v, %v", text, &m, err)
		}
	}
	for text, want := range map[string]string{
		``:                                "the value must be one JSON object",
		`[{}]`:                            "the value must be one JSON object",
		`{"sid": "a::"`:                   "the value cannot be read as JSON",
		"\x0a\x03a::\x1a\x00\x01":         "the value cannot be read as JSON",
		`{"sids": 1, "prefixLength": -1}`: `sids: unknown field; did you mean sid?; prefixLength: "-1" is not a whole number`,
	} {
		err := document.DecodeValue([]byte(text), new(pb.LocalSID))
		if len(intent.ProblemsOf(err)) == 0 || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestDecodeIntentChecksTheKey(t *testing.T) {
	value := []byte(`{"sid": "a::", "baseEndFunction": {}}`)
	if _, err := document.DecodeIntent(intent.LocalSIDKind.Prefix+"A:0::", value); err != nil {
		t.Error(err)
	}
	if _, err := document.DecodeIntent(intent.LocalSIDKind.Prefix+"b::", value); err == nil || err.Unimplemented() {
		t.Errorf("under another SID's key: %v", err)
	}
	if _, err := document.DecodeIntent("config/vpp/acls/v2/acl/a", value); err == nil || !err.Unimplemented() {
		t.Errorf("under an unknown kind: %v", err)
	}
}

func TestAnOverbookedFileIsRefused(t *testing.T) {
	const file = `sixrailConfig:
  channels:
    - {name: a, carrier: metro, type: FGU, id: 1, vlan: 1, slots: 1}
    - {name: b, carrier: metro, type: MTN, id: 1, vlan: 2, slots: 10}
    - {name: c, carrier: stored, type: MTN, id: 2, slots: 100}
  carriers: [{name: metro, type: MTN, interface: east, slots: %d}]
`
	normal(t, fmt.Sprintf(file, 11))
	const want = `f.yaml:4: sixrailConfig.channels[1]: the channel takes 10 MTN slots, and the carrier "metro" has only 9 MTN slots or 4799 FGU slots free`
	if report := problems(t, fmt.Sprintf(file, 10)); len(report.Problems) != 1 || !strings.HasPrefix(report.Error(), want) {
		t.Errorf("got %v", report)
	}
}
