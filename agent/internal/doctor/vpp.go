package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane/vpp"
	"github.com/sixrail/sixrail/agent/internal/version"
	"github.com/sixrail/sixrail/agent/lab"
)

const (
	installVPP    = "install vpp and vpp-plugin-core 26.06 from FD.io's packages, https://packagecloud.io/fdio"
	installPlugin = "install the package sixrail-vpp-plugin " + version.Version + ", or the plugin that `make plugin` builds"
)

func checkVPP(ctx context.Context, options vpp.Options) []Check {
	return append(checkInstalledVPP(), checkRunningVPP(ctx, options)...)
}

// checkInstalledVPP is about the VPPs that a lab starts. An agent's may be in another container.
func checkInstalledVPP() []Check {
	check := func(name string) Check { return Check{Name: name, NeededFor: []Use{LabOnVPP}} }
	program, file, locking := check("vpp-program"), check("plugin-file"), check("locked-memory")
	path, err := exec.LookPath("vpp")
	if err == nil {
		_, err = exec.LookPath("vppctl")
	}
	if err != nil {
		return []Check{program.judge("", err, installVPP), file.untried("it needs vpp"), locking.untried("it needs vpp")}
	}
	plugin, err := lab.FindPlugin()
	if err != nil {
		locking = locking.untried("it needs the plugin")
	} else {
		locking = locking.judge("enough for a lab", lab.CheckVPP(), "raise memlock in /etc/security/limits.conf, and log in again")
	}
	return []Check{program.judge(path, nil, ""), file.judge(plugin, err, installPlugin), locking}
}

func checkRunningVPP(ctx context.Context, options vpp.Options) []Check {
	check := func(name string) Check { return Check{Name: name, NeededFor: []Use{AgentOnVPP}} }
	running, plugin, sockets := check("vpp"), check("plugin"), check("vpp-sockets")
	// GoVPP would wait for a socket that is missing.
	var found *vpp.Inspection
	err := unix.Access(options.Socket, unix.W_OK)
	if err == nil {
		found, err = vpp.Inspect(ctx, options)
	}
	if err != nil {
		remedy := "start VPP (systemctl start vpp) with `socksvr` in its start-up file, or name its socket with --vpp-socket"
		if errors.Is(err, fs.ErrPermission) {
			remedy = "run as root or in the group that VPP's start-up file names: usermod -aG vpp USER"
		}
		const why = "it needs a VPP that answers"
		return []Check{running.judge("", fmt.Errorf("%s: %w", options.Socket, err), remedy), plugin.untried(why), sockets.untried(why)}
	}
	if found.Plugin != nil {
		sockets = sockets.untried("it needs the plugin")
	} else {
		sockets = sockets.judge("for counters and for packets", errors.Join(found.Stats, found.Packets),
			"keep `statseg { socket-name }` and `unix { runtime-dir }` in the folder of the API socket, and let this user write to the sockets")
		if found.PluginVersion != version.Version {
			// Its messages are the agent's, so it will do.
			plugin.NeededFor = nil
			found.Plugin = fmt.Errorf("the plugin is version %s, and this program %s", found.PluginVersion, version.Version)
		}
	}
	return []Check{
		running.judge(found.Version+" at "+options.Socket, found.Release, installVPP),
		plugin.judge(found.PluginVersion+" is loaded", found.Plugin, installPlugin+", and restart VPP; `vppctl show log` says why it refuses a plugin"),
		sockets,
	}
}
