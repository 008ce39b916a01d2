package doctor

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

const tunDevice = "/dev/net/tun"

func checkHost() []Check {
	nsenter, noNsenter := exec.LookPath("nsenter")
	release, old := kernelRelease()
	return []Check{
		Check{Name: "privileges", NeededFor: []Use{AgentOnLinux}}.judge("CAP_NET_ADMIN and CAP_NET_RAW", privileged(),
			"run as root, or as the package's service with its drop-in linux.conf; in a container, add both capabilities"),
		Check{Name: "sysctls", NeededFor: []Use{AgentOnLinux}}.judge("/proc/sys/net is writable", writable("/proc/sys/net/ipv4/ip_forward"),
			"run as root; in a container, do not mount /proc/sys read-only (Docker: --security-opt systempaths=unconfined)"),
		Check{Name: "tun", NeededFor: linux}.judge(tunDevice, openTUN(),
			"modprobe tun, and let this user read and write "+tunDevice+"; in a container, add --device "+tunDevice),
		Check{Name: "kernel", NeededFor: linux}.judge("Linux "+release, old, "boot Linux 5.19 or later, or use VPP"),
		Check{Name: "nsenter"}.judge(nsenter, noNsenter, "install util-linux, for sixrail lab exec"),
	}
}

func privileged() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return err
	}
	var lacks []string
	if sets[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		lacks = append(lacks, "CAP_NET_ADMIN")
	}
	if sets[0].Effective&(1<<unix.CAP_NET_RAW) == 0 {
		lacks = append(lacks, "CAP_NET_RAW")
	}
	if lacks != nil {
		return errors.New("this process lacks " + strings.Join(lacks, " and "))
	}
	// In a user namespace, the capabilities may not be over this network namespace.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("this process cannot open a packet socket: %w", err)
	}
	return unix.Close(fd)
}

func writable(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return file.Close()
}

func openTUN() error {
	file, err := os.OpenFile(tunDevice, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := unix.IoctlGetUint32(int(file.Fd()), unix.TUNGETFEATURES); err != nil {
		return fmt.Errorf("%s is not the TUN device: %w", tunDevice, err)
	}
	return nil
}

func kernelRelease() (string, error) {
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		return "", err
	}
	release := unix.ByteSliceToString(name.Release[:])
	if before(release, 5, 19) {
		return release, fmt.Errorf("the kernel %s is too old for the Linux data plane", release)
	}
	return release, nil
}

// before reports whether a version is known to be older than major.minor.
func before(version string, major, minor int) bool {
	var x, y int
	_, err := fmt.Sscanf(version, "%d.%d", &x, &y)
	return err == nil && (x < major || x == major && y < minor)
}
