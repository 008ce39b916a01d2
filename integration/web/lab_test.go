package web

import (
	"context"
	"encoding/json"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/browser"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// A runningLab is one that `sixrail lab up` has started.
type runningLab struct {
	t          testing.TB
	Name, Page string
}

func labUp(t testing.TB, file, dataplane string) *runningLab {
	t.Helper()
	l := &runningLab{t: t}
	var complaints strings.Builder
	up := exec.Command(harness.Binary(), "lab", "up", file, "--dataplane", dataplane, "--name", "page-"+dataplane, "-o", "json")
	up.Stderr = &complaints
	out, err := up.Output()
	if err != nil {
		t.Fatalf("lab up: %v\n%s", err, &complaints)
	}
	harness.Must(t, json.Unmarshal(out, l))
	t.Cleanup(func() { l.do("down") })
	return l
}

func (l *runningLab) do(verb string, args ...string) {
	l.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, harness.Binary(), append([]string{"lab", verb, "--lab", l.Name}, args...)...)
	if out, err := cmd.CombinedOutput(); err != nil {
		l.t.Fatalf("lab %s %s: %v\n%s", verb, args, err, out)
	}
}

func here(start func() error) error { return start() }

func TestTheLabsPage(t *testing.T) {
	harness.Need(t, "chromium", "bash", "etcdctl")
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		l := labUp(t, "testdata/triangle.yaml", dataplane)
		v := viewer{browser.Start(t, here), t}
		v.Open(l.Page)

		t.Log("the services and their paths are derived from the intents")
		v.sees("header", "3 of 3 nodes ready", "6 of 6 links up", "3 of 3 services sound")
		v.sees(service("a/studio"), "hitless · a → b up a › b a › c › b")
		v.sees(service("a/bank"), `protected · a ↔ b up a › c › b \S+ .s round trip a › b standby`)
		v.sees(table("Channels"), `a metro \(MTN\) 1 of 10 a ↳ thin \(FGU 7\) up 1:1 10 Mbit/s`)
		v.sees(table("Delay and loss"), `b upper up \S+ .s \S+ .s 0 of 0`)

		t.Log("copies are counted")
		l.do("exec", "h1", "--", "bash", "-c", "for i in {1..20}; do echo >/dev/udp/2001:db8:c:2::2/9; done")
		v.sees(service("a/studio"), "20 sent", `[1-9]\d* passed [1-9]\d* eliminated`)

		t.Log("names stay text")
		v.sees(service("a/"+markup)+" strong", "^"+regexp.QuoteMeta(markup)+"$")
		l.do("exec", "c", "--", "etcdctl", "put", "/vnf-agent/c/config/vpp/srv6/v2/localsid/<img src=y>", `{"sid": "<img src=z>"}`)
		l.do("exec", "c", "--", "etcdctl", "put", "/vnf-agent/c/config/sixrail/v1/merge-flow/early", `{"name": "early", "sids": ["2001:db8:b:3:e::1"]}`)
		v.sees(table("Needs attention"), "c sids <img src=y> INVALID .*<img src=z>", "c flows early PENDING needs .*End.M")
		if n := v.Evaluate("document.images.length"); n != "1" {
			t.Errorf("the page has %s images, and only the logo is its own", n)
		}

		for _, cut := range [][]string{{"b-c"}, {"a-c", "--silent"}} {
			t.Log("cut", cut)
			l.do("cut", cut...)
			v.sees(link(cut[0])+".bad", ".")
			v.sees(service("a/studio"), "unprotected a › b a › c › b down")
			v.sees(service("a/bank"), "on protection a › c › b down", "protecting failure")
			v.sees(table("Delay and loss"), "a upper down: ")
			l.do("heal", cut[0])
			v.sees("header", "6 of 6 links up")
			v.sees(table("Protection groups"), "a bank working normal .* b bank working normal")
		}

		t.Log("a service can be seen alone")
		v.sees(".map .link:has(.lane) title", "a-b", "transport")
		v.Evaluate(`document.querySelector('.service[data-service^="a/<"]').click()`)
		v.sees(".map .link:has(.lane) title", "^transport: up$")

		if v.Complaints != nil {
			t.Errorf("the browser complains: %s", v.Complaints)
		}
		if thrown := v.Evaluate(`document.body.innerHTML = "<b>"`); !strings.Contains(thrown, "TrustedHTML") {
			t.Errorf("the page's policy lets text become markup: %s", thrown)
		}
		refusesOtherSites(t, l.Page)
	})
}

func refusesOtherSites(t *testing.T, page string) {
	for name, change := range map[string]func(*http.Request){
		"Host":   func(r *http.Request) { r.Host = "rebound.example" },
		"Origin": func(r *http.Request) { r.Header.Set("Origin", "http://page.example") },
	} {
		request, err := http.NewRequestWithContext(harness.Context(t), http.MethodGet, page+"view", nil)
		harness.Must(t, err)
		change(request)
		response, err := http.DefaultClient.Do(request)
		harness.Must(t, err)
		if response.Body.Close(); response.StatusCode != http.StatusForbidden {
			t.Errorf("a request with a foreign %s gets %s", name, response.Status)
		}
	}
}
