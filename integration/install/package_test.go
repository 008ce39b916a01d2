package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// unpack makes a package in a build folder of its own, and unpacks it below root.
func unpack(t *testing.T, name, root string) (control string) {
	t.Helper()
	build := t.TempDir()
	for _, built := range []string{"sixrail", "vpp_plugins", "cmake"} {
		harness.Must(t, os.Symlink(filepath.Join(filepath.Dir(harness.Binary()), built), filepath.Join(build, built)))
	}
	run(t, "env", "COMPRESSION=none", filepath.Join(harness.Root(), "packaging", "build"), name, build)
	files, err := filepath.Glob(filepath.Join(build, name+"_*.deb"))
	if err != nil || len(files) != 1 {
		t.Fatalf("the packages are %q: %v", files, err)
	}
	run(t, "dpkg-deb", "--extract", files[0], root)
	return run(t, "dpkg-deb", "--field", files[0])
}

func TestThePackages(t *testing.T) {
	harness.Need(t, "dpkg-deb", "dpkg-shlibdeps", "strip")
	root := t.TempDir()
	control := unpack(t, "sixrail", root)
	program, examples := root+"/usr/bin/sixrail", root+"/usr/share/sixrail/examples/"
	version := strings.Fields(run(t, program, "version"))[1]
	if !strings.Contains(control, "Version: "+version+"\n") || !strings.Contains(control, "libc6 (>= ") {
		t.Errorf("the program is version %s, and its package:\n%s", version, control)
	}
	run(t, program, "validate", examples+"node.yaml")
	if licences := run(t, "zcat", root+"/usr/share/doc/sixrail/third-party-licences.gz"); !strings.Contains(licences, "==== go.fd.io/govpp: LICENSE") {
		t.Error("the modules' licences are missing")
	}

	t.Run("unit", func(t *testing.T) {
		harness.Need(t, "systemd-analyze")
		text, err := os.ReadFile(root + "/lib/systemd/system/sixrail.service")
		harness.Must(t, err)
		dropIn, err := os.ReadFile(root + "/usr/share/sixrail/linux.conf")
		harness.Must(t, err)
		unit := filepath.Join(t.TempDir(), "sixrail.service")
		for _, text := range []string{string(text), string(text) + string(dropIn)} {
			harness.Must(t, os.WriteFile(unit, []byte(strings.ReplaceAll(text, "/usr/bin/sixrail", program)), 0o644))
			if out := run(t, "systemd-analyze", "verify", "--man=no", unit); strings.Contains(out, "sixrail.service") {
				t.Error(out)
			}
			run(t, "systemd-analyze", "security", "--offline=yes", "--threshold=25", unit)
		}
	})

	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		if dataplane == "vpp" {
			if control := unpack(t, "sixrail-vpp-plugin", root); !strings.Contains(control, "Depends: vpp (= 26.06") {
				t.Errorf("the plugin is not tied to VPP:\n%s", control)
			}
		}
		lab := func(args ...string) string {
			t.Helper()
			cmd := exec.Command(program, append([]string{"lab"}, args...)...)
			cmd.Dir = root
			out, err := cmd.CombinedOutput()
			if err != nil {
				t.Fatalf("lab %s: %v\n%s", args, err, out)
			}
			return string(out)
		}
		// The example asks for ports, which on Linux are any interfaces.
		name := "packaged-" + dataplane
		harness.Must(t, os.WriteFile(filepath.Join(root, name+".yaml"), []byte(`
nodes: [{name: a}, {name: access, kind: bare}, {name: west, kind: bare}, {name: east, kind: bare}]
links: [{a: {node: a}, b: {node: access}}, {a: {node: a}, b: {node: west}}, {a: {node: a}, b: {node: east}}]`), 0o600))
		lab("up", name+".yaml", "--dataplane", dataplane)
		defer lab("down", name)
		if dataplane == "linux" {
			lab("exec", "--lab", name, "a", "--", "sixrail", "apply", "-f", examples+"node.yaml")
			return
		}
		plugins := lab("exec", "--lab", name, "a", "--", "vppctl", "show plugins")
		if !regexp.MustCompile(`sixrail_plugin.so +` + regexp.QuoteMeta(version) + ` `).MatchString(plugins) {
			t.Errorf("the program is version %s, and VPP has:\n%s", version, plugins)
		}
	})
}
