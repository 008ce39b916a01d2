// Command testreport runs `go test` with its own arguments and prints the
// failures, a line for each package, and last of all what failed or was skipped and why.
package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// An event is a line of `go test -json`.
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

func main() {
	cmd := exec.Command("go", append([]string{"test", "-json"}, os.Args[1:]...)...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		err = report(events, os.Stdout)
		if failure := cmd.Wait(); failure != nil {
			err = failure
		}
	}
	if err != nil {
		os.Exit(1)
	}
}

func report(events io.Reader, w io.Writer) error {
	type id struct{ pkg, test string }
	output, skipped, counts := map[id][]string{}, map[string][]string{}, map[string]int{}
	var recap strings.Builder
	failed := func(key id) {
		fmt.Fprint(w, strings.Join(output[key], ""))
		if lines := opening(output[key]); lines != "" {
			fmt.Fprintf(&recap, "FAILED %s\n%s", cmp.Or(key.test, key.pkg), lines)
		}
	}
	for decoder := json.NewDecoder(events); decoder.More(); {
		var e event
		if err := decoder.Decode(&e); err != nil {
			return err
		}
		key := id{e.Package, e.Test}
		switch e.Action {
		case "build-output":
			fmt.Fprint(w, e.Output)
		case "output":
			if !strings.HasPrefix(e.Output, "=== ") {
				output[key] = append(output[key], e.Output)
			}
		case "pass", "fail", "skip":
			switch {
			case e.Action == "fail" && e.Test == "":
				// Tests that a panic or the timeout cut short have no outcome of their own.
				for unfinished := range output {
					if unfinished.pkg == e.Package && unfinished != key {
						failed(unfinished)
					}
				}
				fallthrough
			case e.Action == "fail":
				failed(key)
			case e.Action == "pass" && e.Test == "":
				fmt.Fprintf(w, "ok    %s  %.1fs\n", e.Package, e.Elapsed)
			case e.Action == "pass" && e.Elapsed >= 1 && strings.Count(e.Test, "/") <= 1:
				fmt.Fprintf(w, "      %s  %.1fs\n", e.Test, e.Elapsed)
			case e.Action == "skip" && e.Test != "":
				why := reason(output[key])
				skipped[why] = append(skipped[why], e.Test)
			}
			if e.Test != "" {
				counts[e.Action]++
			}
			delete(output, key)
		}
	}
	fmt.Fprintf(w, "\n%s%d passed, %d failed, %d skipped\n", &recap, counts["pass"], counts["fail"], counts["skip"])
	announce(w, skipped)
	return nil
}

// opening returns the first lines that a failed test wrote, up to the logs that it
// prints under headings. Those are long enough to bury the cause.
func opening(lines []string) string {
	const most, width = 12, 400
	var text strings.Builder
	for _, line := range lines[:min(len(lines), most)] {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "--- ") || strings.HasPrefix(line, "FAIL") || strings.Contains(line, ": --- ") {
			break
		}
		fmt.Fprintf(&text, "    %.*s\n", width, line)
	}
	return text.String()
}

// reason finds a skipped test's last message, without its file and line.
func reason(lines []string) string {
	for _, line := range slices.Backward(lines) {
		if _, text, ok := strings.Cut(line, ".go:"); ok {
			_, text, _ = strings.Cut(text, ": ")
			return strings.TrimSpace(text)
		}
	}
	return "no reason given"
}

func announce(w io.Writer, skipped map[string][]string) {
	reasons := slices.Sorted(maps.Keys(skipped))
	for _, why := range reasons {
		fmt.Fprintf(w, "SKIPPED %d, such as %s: %s\n", len(skipped[why]), skipped[why][0], why)
	}
	if i := slices.IndexFunc(reasons, func(why string) bool { return strings.HasPrefix(why, "vpp ") }); i >= 0 {
		rule := strings.Repeat("*", 76)
		fmt.Fprintf(w, "\n%s\n  THE VPP HALF DID NOT RUN: %s.\n"+
			"  Only the Linux data plane was tested. Testing both takes VPP 26.06.\n%[1]s\n", rule, reasons[i])
	}
}
