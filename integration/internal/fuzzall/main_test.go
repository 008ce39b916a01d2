package main

import (
	"slices"
	"testing"
	"testing/fstest"
	"time"
)

func TestEveryTargetIsFound(t *testing.T) {
	source := &fstest.MapFile{Data: []byte("package a\n\nfunc FuzzOne(f *testing.F) {}\n// func FuzzNot(\nfunc FuzzTwo(f *testing.F) {}\n")}
	targets, err := find(fstest.MapFS{"a/b/c_test.go": source, "a/b/c.go": source, "build/c_test.go": source}, time.Second)
	var names []string
	for _, found := range targets {
		names = append(names, found.name)
	}
	if want := []string{"vpp-plugin/fuzz", "a/b FuzzOne", "a/b FuzzTwo"}; err != nil || !slices.Equal(names, want) {
		t.Errorf("found %q, %v; want %q", names, err, want)
	}
}

func TestOnlyATargetThatRanAndEndedWellPasses(t *testing.T) {
	for script, passes := range map[string]bool{"echo execs: 12": true, "echo execs: 12; exit 1": false, "echo skipped": false} {
		if err := (target{"t", []string{"sh", "-c", script}}).run(); (err == nil) != passes {
			t.Errorf("%s: %v", script, err)
		}
	}
}
