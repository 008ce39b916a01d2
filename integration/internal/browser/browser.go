// Package browser drives headless Chromium through the DevTools protocol, on a pair
// of pipes.
package browser

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// patience bounds a call. Chromium's start is slow on a busy machine.
const patience = 4 * harness.Patience

// Tab is the one tab of a browser that ends with the test.
type Tab struct {
	t                      testing.TB
	toBrowser, fromBrowser *os.File
	replies                *bufio.Reader
	session                string
	last                   int
	// Complaints are the exceptions, refusals and failed loads that the pages have had.
	Complaints []string
}

// Start opens a tab, or skips the test if Chromium is not installed. Enter starts
// a process, as Namespace.Do does, in the namespace that the browser is to be in.
func Start(t testing.TB, enter func(start func() error) error) *Tab {
	t.Helper()
	harness.Need(t, "chromium")
	theirIn, ourOut, err := os.Pipe()
	harness.Must(t, err)
	defer theirIn.Close()
	ourIn, theirOut, err := os.Pipe()
	harness.Must(t, err)
	defer theirOut.Close()

	// The tests run as root, if only of a user namespace, for whom Chromium has no
	// sandbox. Theirs has no network.
	home, err := os.MkdirTemp("/dev/shm", "browser") //nolint:usetesting // It goes with the sandbox, after the browser's last process.
	harness.Must(t, err)
	cmd := exec.Command("chromium", "--headless", "--no-sandbox", "--remote-debugging-pipe", "--user-data-dir="+home,
		"--disable-gpu", "--no-first-run", "--no-proxy-server", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--disable-extensions", "--disable-breakpad", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), "HOME="+home, "TMPDIR="+home), []*os.File{theirIn, theirOut}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	harness.Must(t, enter(cmd.Start))
	t.Cleanup(func() {
		harness.Must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL))
		_ = cmd.Wait() // It was killed.
		ourIn.Close()
		ourOut.Close()
	})

	tab := &Tab{t: t, toBrowser: ourOut, fromBrowser: ourIn, replies: bufio.NewReader(ourIn)}
	var target struct{ TargetID, SessionID string }
	tab.call("Target.createTarget", parameters{"url": "about:blank"}, &target)
	tab.call("Target.attachToTarget", parameters{"targetId": target.TargetID, "flatten": true}, &target)
	tab.session = target.SessionID
	tab.call("Runtime.enable", nil, nil)
	tab.call("Log.enable", nil, nil)
	tab.call("Emulation.setFocusEmulationEnabled", parameters{"enabled": true}, nil)
	tab.call("Emulation.setDeviceMetricsOverride", parameters{"width": 1400, "height": 900, "deviceScaleFactor": 1, "mobile": false}, nil)
	return tab
}

type parameters map[string]any

type message struct {
	ID        int             `json:"id"`
	SessionID string          `json:"sessionId,omitempty"`
	Method    string          `json:"method"`
	Params    any             `json:"params,omitempty"`
	Result    json.RawMessage `json:"result,omitempty"`
	Error     any             `json:"error,omitempty"`
}

// call waits for the answer to a command, and notes the events that come before it.
func (b *Tab) call(method string, with parameters, result any) {
	b.t.Helper()
	b.last++
	command := message{ID: b.last, SessionID: b.session, Method: method}
	if with != nil {
		command.Params = with
	}
	data, err := json.Marshal(command)
	harness.Must(b.t, err)
	_, err = b.toBrowser.Write(append(data, 0))
	harness.Must(b.t, err)
	harness.Must(b.t, b.fromBrowser.SetReadDeadline(time.Now().Add(patience)))
	for {
		if data, err = b.replies.ReadBytes(0); err != nil {
			b.t.Fatalf("Chromium does not answer %s: %v", method, err)
		}
		var reply message
		harness.Must(b.t, json.Unmarshal(data[:len(data)-1], &reply))
		switch {
		case reply.Method == "Runtime.exceptionThrown" || reply.Method == "Log.entryAdded":
			b.Complaints = append(b.Complaints, fmt.Sprint(reply.Params))
		case reply.ID != b.last:
		case reply.Error != nil:
			b.t.Fatalf("%s: %v", method, reply.Error)
		case result != nil:
			harness.Must(b.t, json.Unmarshal(reply.Result, result))
			return
		default:
			return
		}
	}
}

// Open goes to an address.
func (b *Tab) Open(url string) {
	b.t.Helper()
	b.call("Page.navigate", parameters{"url": url}, nil)
}

// Evaluate returns the value of an expression in the page, as text, or else what it throws.
func (b *Tab) Evaluate(expression string) string {
	b.t.Helper()
	var outcome struct {
		Result struct {
			Value       any
			Description string
		}
	}
	b.call("Runtime.evaluate", parameters{"expression": expression, "returnByValue": true}, &outcome)
	if outcome.Result.Value == nil {
		return outcome.Result.Description
	}
	return fmt.Sprint(outcome.Result.Value)
}

// Text returns the pieces of text in the elements that match a selector, with a space
// between each and the next.
func (b *Tab) Text(selector string) string {
	b.t.Helper()
	quoted, err := json.Marshal(selector)
	harness.Must(b.t, err)
	const texts = `(function texts(n) { return n instanceof Text ? [n.data] : [...n.childNodes].flatMap(texts) })`
	return strings.Join(strings.Fields(b.Evaluate(fmt.Sprintf(`[...document.querySelectorAll(%s)].flatMap(%s).join(" ")`, quoted, texts))), " ")
}
