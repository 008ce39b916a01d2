package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	sandboxVariable = "SIXRAIL_SANDBOX"
	// scratch is private to a sandbox, and short enough to hold sockets.
	scratch = "/dev/shm"
)

var (
	sandboxed       bool
	errNotSandboxed = errors.New("lab: call Enter first")
)

// Enter moves the program into a sandbox: process, mount and network namespaces
// of its own, and a user namespace unless it is root. When the program ends, in
// whatever way, the kernel removes all that it started there.
//
// The program runs again from its start, with the same arguments. Enter returns
// nil in that second run, and exits with its exit code in the first, so call it
// early in main or TestMain. An error says what the machine lacks.
func Enter() error {
	if InSandbox() {
		return furnish()
	}
	code, err := runInSandbox()
	if err == nil {
		os.Exit(code)
	}
	return err
}

func runInSandbox() (exitCode int, err error) {
	// The death signal follows the thread that started the child.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, unix.SIGTERM, unix.SIGQUIT)
	defer signal.Stop(signals)

	cmd, err := Spawn(func(cmd *exec.Cmd) {
		cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
		cmd.SysProcAttr.Pdeathsig = unix.SIGKILL
	})
	if err != nil {
		return 0, err
	}
	go func() {
		for s := range signals {
			_ = cmd.Process.Signal(s) // It may have ended.
		}
	}()
	if err := cmd.Wait(); cmd.ProcessState == nil || cmd.ProcessState.ExitCode() < 0 {
		return 0, fmt.Errorf("the sandbox ended: %w", err)
	}
	return cmd.ProcessState.ExitCode(), nil
}

// InSandbox reports whether this run of the program was started by Enter or Spawn.
func InSandbox() bool { return os.Getenv(sandboxVariable) != "" && os.Getpid() == 1 }

// Spawn starts the program again in a sandbox, where it must call Enter. It is
// for a sandbox that outlives its starter. Adjust sees the command first.
func Spawn(adjust func(*exec.Cmd)) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	for _, asUser := range []bool{false, true} {
		cmd := exec.Command(self, os.Args[1:]...)
		cmd.Env = append(os.Environ(), sandboxVariable+"=1")
		cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWNET}
		if asUser {
			cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
			cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
			cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
		}
		adjust(cmd)
		if err = cmd.Start(); err == nil {
			return cmd, nil
		}
	}
	return nil, missingPrivilege(err)
}

func missingPrivilege(err error) error {
	return fmt.Errorf("a lab needs network namespaces, which this process may not make (%w): "+
		"run it as root (in a container, a privileged one), or allow user namespaces with the sysctls "+
		"user.max_user_namespaces > 0 and, where they exist, kernel.unprivileged_userns_clone=1 "+
		"and kernel.apparmor_restrict_unprivileged_userns=0", err)
}

func furnish() error {
	if sandboxed {
		return nil
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return missingPrivilege(fmt.Errorf("making mounts private: %w", err))
	}
	for target, kind := range map[string]string{scratch: "tmpfs", "/proc": "proc"} {
		flags := uintptr(unix.MS_NOSUID | unix.MS_NODEV)
		if kind == "proc" {
			flags |= unix.MS_NOEXEC
		}
		if err := unix.Mount(kind, target, kind, flags, ""); err != nil {
			return missingPrivilege(fmt.Errorf("mounting %s: %w", target, err))
		}
	}
	// An ordinary user's PATH lacks ip, nft and ethtool.
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"); err != nil {
		return err
	}
	if err := raiseLoopback(); err != nil {
		return missingPrivilege(err)
	}
	sandboxed = true
	return nil
}

func raiseLoopback() error {
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
}

func scratchDir(kind string) (string, error) {
	if !sandboxed {
		return "", errNotSandboxed
	}
	return os.MkdirTemp(scratch, kind+"-")
}
