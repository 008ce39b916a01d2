package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const pluginFile = "sixrail_plugin.so"

// VPPOptions says how to start a VPP. The zero value is a single thread with
// Sixrail's plugin and those for af_packet, memif, tap and ping.
type VPPOptions struct {
	// Namespace is where VPP runs. Unset, it is the caller's.
	Namespace *Namespace `json:"-"`
	// Plugin is the file of Sixrail's plugin. Unset, FindPlugin looks for it.
	Plugin string `json:"-"`
	// WithoutPlugin leaves Sixrail's plugin out.
	WithoutPlugin bool `json:"withoutPlugin,omitempty"`
	// Workers is the number of worker threads, which may exceed that of the cores.
	Workers int `json:"workers,omitempty"`
	// HeapMB and Buffers size the main heap and the buffer pool. Unset, 512 and 16,384.
	HeapMB  int `json:"heapMB,omitempty"`
	Buffers int `json:"buffers,omitempty"`
	// Startup is added to the start-up file.
	Startup string `json:"startup,omitempty"`
}

// VPP is a running VPP that needs no hugepages.
type VPP struct {
	*Process
	// Dir holds the sockets, and goes with Close.
	Dir                               string
	APISocket, StatsSocket, CLISocket string
}

// FindPlugin returns the file of Sixrail's plugin. It looks in vpp_plugins
// beside the program, in build/vpp_plugins in or above the working directory if
// the program is a test, where the package puts it, and among VPP's own plugins.
// It fails without VPP.
func FindPlugin() (string, error) {
	dirs, err := stockPluginDirs()
	if err != nil {
		return "", err
	}
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	first := []string{filepath.Join(filepath.Dir(self), "vpp_plugins")}
	if dir, err := os.Getwd(); err == nil && strings.HasSuffix(self, ".test") {
		for ; dir != "/"; dir = filepath.Dir(dir) {
			first = append(first, filepath.Join(dir, "build", "vpp_plugins"))
		}
	}
	packaged, err := pluginDirs(self)
	if err != nil {
		return "", err
	}
	dirs = slices.Compact(slices.Concat(first, packaged, dirs))
	for _, dir := range dirs {
		file := filepath.Join(dir, pluginFile)
		if _, err := os.Stat(file); err == nil {
			return file, nil
		}
	}
	return "", fmt.Errorf("%s is in none of %s; `make plugin` builds it", pluginFile, strings.Join(dirs, ", "))
}

// CheckVPP says why VPP cannot run a lab here, if it cannot: it or the plugin is
// missing, or it may not lock the rings of its interfaces in memory.
func CheckVPP() error {
	if _, err := FindPlugin(); err != nil {
		return err
	}
	return allowLocking()
}

// allowLocking raises the limit on locked memory as far as this process may, and
// tries it. The capability that lifts the limit does not count in a user namespace.
func allowLocking() error {
	// This is enough for five af_packet interfaces.
	const needMB = 256
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit); err != nil {
		return err
	}
	limit.Cur = limit.Max
	if err := unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit); err != nil {
		return err
	}
	region, err := unix.Mmap(-1, 0, needMB<<20, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_LOCKED)
	if err != nil {
		return fmt.Errorf("vpp must lock %d MB of memory and `ulimit -l` allows %d MB: raise that, or be root", needMB, limit.Max>>20)
	}
	return unix.Munmap(region)
}

func stockPluginDirs() ([]string, error) {
	binary, err := exec.LookPath("vpp")
	if err != nil {
		return nil, errors.New("vpp is not on PATH")
	}
	if binary, err = filepath.EvalSymlinks(binary); err != nil {
		return nil, err
	}
	return pluginDirs(binary)
}

// pluginDirs returns the folders of plugins that are installed under a program's prefix.
func pluginDirs(program string) ([]string, error) {
	prefix := filepath.Dir(filepath.Dir(program))
	var dirs []string
	for _, pattern := range []string{"lib*/vpp_plugins", "lib/*/vpp_plugins"} {
		found, err := filepath.Glob(filepath.Join(prefix, pattern))
		if err != nil {
			return nil, err
		}
		dirs = append(dirs, found...)
	}
	return dirs, nil
}

// StartVPP runs a VPP and returns when it answers.
func StartVPP(ctx context.Context, options VPPOptions) (*VPP, error) {
	dir, err := scratchDir("vpp")
	if err != nil {
		return nil, err
	}
	v := &VPP{
		Dir: dir, APISocket: dir + "/api.sock", StatsSocket: dir + "/stats.sock", CLISocket: dir + "/cli.sock",
		Process: &Process{name: "VPP", Args: []string{"vpp", "-c", dir + "/startup.conf"}, logFile: dir + "/vpp.log"},
	}
	v.launch = func(cmd *exec.Cmd) error { return v.launchWith(options, cmd) }
	v.ready = v.answers
	if err := v.writeStartup(options); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	if err := v.Start(ctx); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	return v, nil
}

const startup = `unix { nodaemon nosyslog runtime-dir %[1]s cli-listen %[1]s/cli.sock cli-no-pager }
socksvr { socket-name %[1]s/api.sock }
statseg { socket-name %[1]s/stats.sock size 128M page-size 4k }
api-segment { prefix %[2]s }
memory { main-heap-size %[3]dM main-heap-page-size 4k }
buffers { buffers-per-numa %[4]d page-size 4k }
plugins { path %[1]s/plugins }
%[5]s
`

func (v *VPP) writeStartup(o VPPOptions) error {
	dirs, err := stockPluginDirs()
	if err != nil {
		return err
	}
	// VPP opens every plugin on its path, so it gets a folder with just these.
	plugins := map[string]string{}
	for _, name := range []string{"af_packet_plugin.so", "memif_plugin.so", "tap_plugin.so", "ping_plugin.so"} {
		for _, dir := range dirs {
			if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
				plugins[name] = filepath.Join(dir, name)
			}
		}
	}
	if !o.WithoutPlugin {
		if o.Plugin == "" {
			if o.Plugin, err = FindPlugin(); err != nil {
				return err
			}
		}
		if plugins[pluginFile], err = filepath.Abs(o.Plugin); err != nil {
			return err
		}
	}
	if err := os.Mkdir(v.Dir+"/plugins", 0o700); err != nil {
		return err
	}
	for name, file := range plugins {
		if err := os.Symlink(file, filepath.Join(v.Dir, "plugins", name)); err != nil {
			return err
		}
	}
	if o.Workers > 0 {
		o.Startup += fmt.Sprintf("\ncpu { use-pthreads workers %d }", o.Workers)
	}
	text := fmt.Sprintf(startup, v.Dir, filepath.Base(v.Dir), cmp.Or(o.HeapMB, 512), cmp.Or(o.Buffers, 16384), o.Startup)
	return os.WriteFile(v.Dir+"/startup.conf", []byte(text), 0o600)
}

func (v *VPP) launchWith(o VPPOptions, cmd *exec.Cmd) error {
	start := cmd.Start
	if o.Namespace != nil {
		start = func() error { return o.Namespace.Do(cmd.Start) }
	}
	if o.Workers < runtime.NumCPU() {
		return start()
	}
	// VPP wants a core for each thread even when told to pin none. It is shown
	// enough of them, in a mount namespace that no other process shares.
	online := v.Dir + "/online"
	if err := os.WriteFile(online, fmt.Appendf(nil, "0-%d\n", o.Workers+runtime.NumCPU()), 0o600); err != nil {
		return err
	}
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine.
		err := unix.Unshare(unix.CLONE_NEWNS)
		if err == nil {
			err = unix.Mount(online, "/sys/devices/system/cpu/online", "", unix.MS_BIND, "")
		}
		if err == nil {
			err = start()
		}
		result <- err
	}()
	return <-result
}

func (v *VPP) answers(ctx context.Context) error {
	for _, socket := range []string{v.CLISocket, v.APISocket} {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
		if err != nil {
			return err
		}
		conn.Close()
	}
	if _, err := v.CLI(ctx, "show version"); err != nil {
		return err
	}
	return v.unpin()
}

// unpin lets the kernel place VPP's threads. Each VPP pins itself to the core on
// which it happens to start, where several would wait while others are idle.
func (v *VPP) unpin() error {
	var cores unix.CPUSet
	if err := unix.SchedGetaffinity(0, &cores); err != nil {
		return err
	}
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", v.PID()))
	if err != nil {
		return err
	}
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		if err == nil {
			err = unix.SchedSetaffinity(id, &cores)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CLI runs one vppctl command. VPP reports a refused command only in its output.
func (v *VPP) CLI(ctx context.Context, line string) (string, error) {
	out, err := exec.CommandContext(ctx, "vppctl", "-s", v.CLISocket, line).CombinedOutput()
	text := strings.ReplaceAll(string(out), "\r", "")
	if err != nil {
		return text, fmt.Errorf("vppctl %s: %w: %s", line, err, text)
	}
	return text, nil
}

// Close kills VPP and removes its files.
func (v *VPP) Close() error {
	v.Kill()
	segments, err := filepath.Glob(v.Dir + "-*")
	for _, file := range append(segments, v.Dir) {
		err = errors.Join(err, os.RemoveAll(file))
	}
	return err
}
