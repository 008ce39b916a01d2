package schema_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/schema"
)

// compile checks the schema against draft 7 with a validator that is not ours.
func compile(t *testing.T) *jsonschema.Schema {
	t.Helper()
	parsed, err := jsonschema.UnmarshalJSON(bytes.NewReader(schema.JSON()))
	if err != nil {
		t.Fatal(err)
	}
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("intents.json", parsed); err != nil {
		t.Fatal(err)
	}
	compiled, err := compiler.Compile("intents.json")
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

// validate reads YAML as an editor does and checks each document.
func validate(t *testing.T, s *jsonschema.Schema, text string) error {
	t.Helper()
	for documents := yaml.NewDecoder(strings.NewReader(text)); ; {
		var value any
		if err := documents.Decode(&value); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			t.Fatal(err)
		}
		if err := s.Validate(value); err != nil {
			return err
		}
	}
}

func TestSchemaAgreesWithLoad(t *testing.T) {
	s := compile(t)
	for text, valid := range map[string]bool{
		`{}`: true,
		`{$schema: s.json, x-common: {a: 1}, label: r1}`:                                       true,
		`{linuxConfig: {interfaces: []}, netallocConfig: {}, vppConfig: {acls: []}}`:           true,
		`{vpp_config: {srv6_localsids: [{sid: "a::", end_function_DT4: {vrf_id: "7"}}]}}`:      true,
		`{vppConfig: {srv6Localsids: [{sid: "a::", baseEndFunction: }]}}`:                      true,
		`{vppConfig: {interfaces: [{name: 100, type: software_loopback, enabled: yes}]}}`:      true,
		`{vppConfig: {interfaces: [{name: a, type: 2, mtu: "0x600", unnumbered: null}]}}`:      true,
		`{sixrailConfig: {mergeFlows: [{name: a, sids: ["a::1"], resetTimeout: 1m30s}]}}`:      true,
		`{sixrailConfig: {mergeFlows: [{name: a, sids: ["a::1"], resetTimeout: 0.010s}]}}`:     true,
		`{sixrailConfig: {mergeFlows: [{name: a, sids: ["a::1"], resetTimeout: 10}]}}`:         false,
		`{sixrailConfig: {mergeFlows: [{name: a, sids: "a::1"}]}}`:                             false,
		`{sixrailConfig: {mergeFlows: [{name: a, sids: ["a::1"], window: -1}]}}`:               false,
		`{sixrailConfig: {mergeFlows: [{name: a, sids: ["a::1"], window: many}]}}`:             false,
		`{vppConfig: {interfaces: [{name: a, type: LOOPBACK}]}}`:                               false,
		`{vppConfig: {interfaces: [{name: a, type: 99}]}}`:                                     false,
		`{vppConfig: {interfaces: [{name: a, type: DPDK, enabled: perhaps}]}}`:                 false,
		`{vppConfig: {interfaces: [{name: a, type: DPDK, ip6Nd: {addressAutoconfig: true}}]}}`: false,
		`{vpp_config: {srv6_localsids: [{sid: "a::", end_function_DT4: {vrf: 7}}]}}`:           false,
		`{vppConfig: {acls: [{name: a}]}}`:                                                     false,
		`{linuxConfig: {interfaces: [{name: a}]}}`:                                             false,
		`{vppConfg: {}}`: false,
	} {
		if err := validate(t, s, text); (err == nil) != valid {
			t.Errorf("the schema says of %s: %v", text, err)
		}
		if _, err := document.Load("f", strings.NewReader(text), "n"); (err == nil) != valid {
			t.Errorf("Load says of %s: %v", text, err)
		}
	}
}

func TestEditorsGetNamesAndDescriptions(t *testing.T) {
	var s struct {
		Definitions map[string]struct {
			Properties map[string]struct{ Description string }
		}
	}
	if err := json.Unmarshal(schema.JSON(), &s); err != nil {
		t.Fatal(err)
	}
	sid := s.Definitions["LocalSID"].Properties
	for field, want := range map[string]string{"prefixLength": "before the SID's argument", "endFunctionM": "first copy of each packet"} {
		if got := sid[field].Description; !strings.Contains(got, want) {
			t.Errorf("%s is described as %q", field, got)
		}
	}
	if _, offered := sid["prefix_length"]; offered {
		t.Error("a field is offered in two spellings")
	}
}
