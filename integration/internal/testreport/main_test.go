package main

import (
	"strings"
	"testing"
)

func TestSkipsComeLast(t *testing.T) {
	const events = `
{"Action":"output","Package":"p","Test":"TestA/vpp","Output":"    a_test.go:9: vpp is not on PATH\n"}
{"Action":"output","Package":"p","Test":"TestA/vpp","Output":"--- SKIP: TestA/vpp (0.00s)\n"}
{"Action":"skip","Package":"p","Test":"TestA/vpp"}
{"Action":"output","Package":"p","Test":"TestB","Output":"chatter\n"}
{"Action":"pass","Package":"p","Test":"TestB"}
{"Action":"output","Package":"p","Test":"TestC","Output":"got 1, want 2\n"}
{"Action":"fail","Package":"p","Test":"TestC"}
{"Action":"output","Package":"p","Test":"TestD","Output":"panic: timed out\n"}
{"Action":"fail","Package":"p"}
`
	var out strings.Builder
	if err := report(strings.NewReader(events), &out); err != nil {
		t.Fatal(err)
	}
	rest := out.String()
	for _, want := range []string{"got 1, want 2", "panic: timed out", "FAILED TestD\n    panic: timed out", "1 passed, 1 failed, 1 skipped", "TestA/vpp: vpp is not on PATH", "THE VPP HALF DID NOT RUN"} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("%q is missing or out of place:\n%s", want, &out)
		}
	}
	if strings.Contains(out.String(), "chatter") {
		t.Errorf("a passing test's output is shown:\n%s", &out)
	}
}

func TestTheCauseOfAFailureIsRepeatedWithoutItsLogs(t *testing.T) {
	const events = `
{"Action":"output","Package":"p","Test":"TestA/vpp","Output":"    a_test.go:9: got 1, want 2\n"}
{"Action":"output","Package":"p","Test":"TestA/vpp","Output":"    network.go:63: --- a: agent\n"}
{"Action":"output","Package":"p","Test":"TestA/vpp","Output":"        started\n"}
{"Action":"fail","Package":"p","Test":"TestA/vpp"}
{"Action":"output","Package":"p","Test":"TestA","Output":"--- FAIL: TestA (0.00s)\n"}
{"Action":"fail","Package":"p","Test":"TestA"}
{"Action":"output","Package":"p","Output":"FAIL\n"}
{"Action":"fail","Package":"p"}
`
	var out strings.Builder
	if err := report(strings.NewReader(events), &out); err != nil {
		t.Fatal(err)
	}
	if want := "\n\nFAILED TestA/vpp\n    a_test.go:9: got 1, want 2\n0 passed, 2 failed, 0 skipped\n"; !strings.HasSuffix(out.String(), want) {
		t.Errorf("the report does not end with %q:\n%s", want, &out)
	}
}
