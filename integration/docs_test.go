package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/manual"
)

// docsTopology is the node that the manual's examples assume.
const docsTopology = `
nodes:
  - {name: vpp1}
  - {name: west, kind: host}
  - {name: east, kind: host}
links:
  - {a: {node: vpp1}, b: {node: west, addresses: ["2001:db8:1::1/64"]}}
  - {a: {node: vpp1}, b: {node: east, addresses: ["2001:db8:2::2/64"]}}
`

// manualPages returns the pages' texts by their paths in the repository.
func manualPages(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{}
	for _, pattern := range []string{"docs/*.md", "README.md"} {
		paths, err := filepath.Glob(filepath.Join(harness.Root(), pattern))
		harness.Must(t, err)
		for _, path := range paths {
			text, err := os.ReadFile(path)
			harness.Must(t, err)
			pages[filepath.Join(filepath.Dir(pattern), filepath.Base(path))] = string(text)
		}
	}
	return pages
}

// TestDocsExamplesRun gives a fresh node to each page that asks for it.
func TestDocsExamplesRun(t *testing.T) {
	harness.Need(t, "bash", "curl", "etcdctl")
	for name, page := range manualPages(t) {
		if !strings.Contains(page, "<!-- examples: run -->") {
			continue
		}
		t.Run(filepath.Base(name), func(t *testing.T) {
			harness.Run(t, docsTopology, func(t *testing.T, network *harness.Network) {
				s := exampleShell{node: network.Node("vpp1"), page: name, dir: t.TempDir()}
				for _, b := range manual.Blocks(page) {
					if b.Title != "" {
						harness.Must(t, os.WriteFile(filepath.Join(s.dir, b.Title), []byte(b.Text), 0o600))
					} else if b.Language == "console" {
						s.runBlock(t, b.Commands())
					}
				}
				if s.ran == 0 {
					t.Error("the page has no command")
				}
			})
		})
	}
}

// progressLine matches what apply and delete print only when they take long.
var progressLine = regexp.MustCompile(`(?m)^(writing to etcd|waiting for the agents)(: \d+ of .*)?\n`)

// exampleShell runs a page's commands, and keeps variables from one to the next.
type exampleShell struct {
	node      *harness.Node
	page, dir string
	ran, code int
}

func (s *exampleShell) runBlock(t *testing.T, commands []manual.Command) {
	t.Helper()
	for i, c := range commands {
		mayFail := i+1 < len(commands) && commands[i+1].Text == "echo $?"
		try := func() error {
			script := fmt.Sprintf("set -a -o pipefail; cd %q; [ ! -e .env ] || . ./.env; (exit %d)\n%s\ncode=$?; export -p >.env; exit $code", s.dir, s.code, c.Text)
			output, err := s.node.Try(t, "bash", "-c", script)
			if s.code = exitCodeOf(t, err); s.code != 0 && !mayFail || !c.Matches(progressLine.ReplaceAllString(output, "")) {
				return fmt.Errorf("%s:%d: $ %s\nexit code %d, and printed:\n%s\nbut the page shows:\n%s", s.page, c.Line, c.Text, s.code, output, c.Output)
			}
			return nil
		}
		if s.ran++; c.Repeatable() {
			harness.Eventually(t, try)
		} else {
			harness.Must(t, try())
		}
	}
}

func exitCodeOf(t *testing.T, err error) int {
	t.Helper()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	harness.Must(t, err)
	return 0
}

var intentsBlock = regexp.MustCompile(`(?m)^(\{?\s*")?(vppConfig|sixrailConfig|vpp_config)"?:`)

// TestDocsAgreeWithTheSchema checks every file of intents in the manual with the
// command line and, by an outside validator, with the served JSON Schema.
func TestDocsAgreeWithTheSchema(t *testing.T) {
	served := harness.Start(t, "linux", `nodes: [{name: vpp1}]`).Node("vpp1").Get(t, "/info/configuration/jsonschema")
	parsed, err := jsonschema.UnmarshalJSON(strings.NewReader(served))
	harness.Must(t, err)
	compiler := jsonschema.NewCompiler()
	harness.Must(t, compiler.AddResource("intents.json", parsed))
	schema, err := compiler.Compile("intents.json")
	harness.Must(t, err)

	pages, checked := manualPages(t), 0
	for name, page := range pages {
		for _, b := range manual.Blocks(page) {
			if b.Language != "yaml" && b.Language != "json" || !intentsBlock.MatchString(b.Text) || strings.HasPrefix(b.Title, "bad") {
				continue
			}
			checked++
			validate := exec.CommandContext(harness.Context(t), harness.Binary(), "validate", "-")
			validate.Stdin = strings.NewReader(b.Text)
			if output, err := validate.CombinedOutput(); err != nil {
				t.Errorf("%s:%d: %s", name, b.Line, output)
			}
			if err := validateDocuments(schema, b.Text); err != nil {
				t.Errorf("%s:%d: %v", name, b.Line, err)
			}
		}
	}
	if checked == 0 {
		t.Error("the manual has no file of intents")
	}

	var types struct {
		Definitions map[string]struct{ Properties map[string]any }
	}
	harness.Must(t, json.Unmarshal([]byte(served), &types))
	reference := pages["docs/intents.md"] + pages["docs/vpp-agent.md"]
	for name, definition := range types.Definitions {
		for field := range definition.Properties {
			if !regexp.MustCompile("[`.]" + field + "[`.\\[]").MatchString(reference) {
				t.Errorf("the manual does not describe %s of %s", field, name)
			}
		}
	}
}

func validateDocuments(schema *jsonschema.Schema, text string) error {
	for documents := yaml.NewDecoder(strings.NewReader(text)); ; {
		var value any
		err := documents.Decode(&value)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = schema.Validate(value)
		}
		if err != nil {
			return err
		}
	}
}
