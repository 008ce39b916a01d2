package web

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/browser"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestAnAgentsPage(t *testing.T) {
	harness.Need(t, "chromium")
	harness.Run(t, triangle, func(t *testing.T, network *harness.Network) {
		const token = "0123456789abcdef"
		a, file := network.Node("a"), filepath.Join(t.TempDir(), "token")
		harness.Must(t, os.WriteFile(file, []byte(token), 0o600))
		a.Agent.Args = append(a.Agent.Args, "--http-token-file", file)
		a.RestartAgent(t)

		t.Log("nothing is served without the token, which as a password opens the page alone")
		for _, c := range []struct {
			method, path, password string
			want                   int
		}{
			{"GET", "/web/", "", 401}, {"GET", "/web/page.js", "", 401}, {"GET", "/web/view", token + "0", 401}, {"GET", "/web/sample", "", 401},
			{"GET", "/web/view", token, 200}, {"GET", "/", token, 200}, {"GET", "/web/absent", token, 404},
			{"POST", "/web/view", token, 401}, {"GET", "/configuration", token, 401}, {"PUT", "/configuration", token, 401},
			{"GET", "/web/../configuration", token, 401},
		} {
			request, err := http.NewRequestWithContext(harness.Context(t), c.method, "http://"+lab.AgentAddress+c.path, nil)
			harness.Must(t, err)
			request.SetBasicAuth("anyone", c.password)
			response, err := a.HTTP().Do(request)
			harness.Must(t, err)
			if response.Body.Close(); response.StatusCode != c.want {
				t.Errorf("%+v: got %s", c, response.Status)
			}
		}

		v := viewer{browser.Start(t, a.Do), t}
		v.Open(fmt.Sprintf("http://anyone:%s@%s/web/", token, lab.AgentAddress))
		t.Log("links are derived from subnets and channels, and only its own are known")
		v.sees("footer", "Counters and links are those of a")
		v.sees(".link title", "a-b: up", "a-c: up", "b-c: not known here", "thin: up", "a h1: up")
		v.sees(service("a/studio"), "in force a › b a › c › b not known here")
		v.sees(service("a/bank"), "a ↔ b up a › c › b")

		t.Log("its own link is seen to go, and a far one by the continuity checks")
		harness.Must(t, network.Link("a-c").Cut())
		v.sees(link("a-c"), "a-c: down")
		harness.Must(t, network.Link("a-c").Heal())
		v.sees(service("a/bank"), "a ↔ b up a › c › b")
		harness.Must(t, network.Link("b-c").Cut())
		v.sees(service("a/bank"), "on protection a › c › b down")
		v.sees(table("Needs attention"), "b monitors upper alarm loss of continuity")

		t.Log("it says what it can no longer see")
		harness.Must(t, network.Node("c").Agent.Stop())
		v.sees(table("Needs attention"), "c node no agent")
		a.DisconnectEtcd()
		v.sees(".note", "not up to date with etcd")
		harness.Must(t, a.ConnectEtcd())
		v.sees(".note", "^$")
		a.Agent.Kill()
		v.sees(".note", "The agent is out of reach")
	})
}
