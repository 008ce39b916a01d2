package vpp

import (
	"net/netip"
	"time"

	"go.fd.io/govpp/binapi/ip_types"
)

func family(ipv6 bool) ip_types.AddressFamily {
	if ipv6 {
		return ip_types.ADDRESS_IP6
	}
	return ip_types.ADDRESS_IP4
}

// toAddress gives all zeros for an unset address.
func toAddress(a netip.Addr) ip_types.Address {
	out := ip_types.Address{Af: family(a.Is6())}
	copy(out.Un.XXX_UnionData[:], a.AsSlice())
	return out
}

func fromAddress(a ip_types.Address) netip.Addr {
	if a.Af == ip_types.ADDRESS_IP6 {
		return netip.AddrFrom16(a.Un.GetIP6())
	}
	return netip.AddrFrom4(a.Un.GetIP4())
}

func toPrefix(p netip.Prefix) ip_types.Prefix {
	return ip_types.Prefix{Address: toAddress(p.Addr()), Len: uint8(max(p.Bits(), 0))}
}

func fromPrefix(p ip_types.Prefix) netip.Prefix {
	return netip.PrefixFrom(fromAddress(p.Address), int(p.Len))
}

// optional makes the address of all zeros an unset one.
func optional(a netip.Addr) netip.Addr {
	if a.IsUnspecified() {
		return netip.Addr{}
	}
	return a
}

func toIP6(a netip.Addr) ip_types.IP6Address { return a.As16() }

func fromIP6(a ip_types.IP6Address) netip.Addr { return optional(netip.AddrFrom16(a)) }

func toIP6Prefix(p netip.Prefix) ip_types.IP6Prefix {
	return ip_types.IP6Prefix{Address: toIP6(p.Addr()), Len: uint8(p.Bits())}
}

func fromIP6Prefix(p ip_types.IP6Prefix) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16(p.Address), int(p.Len))
}

// pack converts values into one of a message's arrays, and returns their number.
func pack[T, U any](array []U, values []T, convert func(T) U) uint8 {
	for i, v := range values {
		array[i] = convert(v)
	}
	return uint8(len(values))
}

// unpack is the inverse of pack.
func unpack[T, U any](array []U, n uint8, convert func(U) T) []T {
	var values []T
	for _, u := range array[:min(int(n), len(array))] {
		values = append(values, convert(u))
	}
	return values
}

func toMicroseconds(d time.Duration) uint32 { return uint32(d.Microseconds()) }

func fromMicroseconds(us uint32) time.Duration { return time.Duration(us) * time.Microsecond }

// fromUnix gives the zero time for 0.
func fromUnix(nanoseconds uint64) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(nanoseconds))
}

// flag is bit if set, and otherwise 0.
func flag[T ~uint8 | ~uint32](set bool, bit T) T {
	if set {
		return bit
	}
	return 0
}
