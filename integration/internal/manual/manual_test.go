package manual_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/sixrail/sixrail/integration/internal/manual"
)

func TestAPageIsTakenApart(t *testing.T) {
	blocks := manual.Blocks("Text.\n```yaml title=\"a.yaml\"\na: 1\n```\n\n  ```console\n" +
		"  $ cat \\\n    a.yaml\n  a: 1\n  $ cat <<'EOF'\n  $ x\n  EOF\n  $ true\n  ```\n")
	if diff := cmp.Diff(manual.Block{Line: 2, Language: "yaml", Title: "a.yaml", Text: "a: 1\n"}, blocks[0]); diff != "" {
		t.Error(diff)
	}
	want := []manual.Command{
		{Line: 7, Text: "cat \\\n  a.yaml", Output: "a: 1\n"},
		{Line: 10, Text: "cat <<'EOF'\n$ x\nEOF"},
		{Line: 13, Text: "true"},
	}
	if diff := cmp.Diff(want, blocks[1].Commands()); diff != "" {
		t.Error(diff)
	}
}

func TestMatches(t *testing.T) {
	c := manual.Command{Output: "a   b\n...\n(c)\n"}
	for output, want := range map[string]bool{"a b (c)": true, "a\tb\nx y\n(c)\n": true, "ab (c)": false, "a b c": false, "a b (c) d": false} {
		if c.Matches(output) != want {
			t.Errorf("%q: want %v", output, want)
		}
	}
}
