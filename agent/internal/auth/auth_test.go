package auth

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	key   = Key("sesame, sixteen bytes")
	here  = netip.MustParseAddr("2001:db8::1")
	boot  = time.Unix(1_800_000_000, 0)
	later = boot.Add(time.Minute)
)

func sealedAt(now time.Time) []byte { return New(key, "test", boot).Seal(now, here, []byte("hello")) }

func TestForgeries(t *testing.T) {
	forgeries := [][]byte{
		nil, []byte("hello"),
		New(Key("another key"), "test", boot).Seal(later, here, nil),
		New(key, "another purpose", boot).Seal(later, here, nil),
		New(key, "test", boot).Seal(later, here.Next(), nil),
	}
	for i := range sealedAt(later) {
		changed := sealedAt(later)
		changed[i] ^= 1
		forgeries = append(forgeries, changed)
	}
	g := New(key, "test", boot)
	for _, f := range forgeries {
		if err := g.Open(later, here, f); !errors.Is(err, ErrForged) {
			t.Errorf("%x: %v", f, err)
		}
	}
	if err := g.Open(later, here, sealedAt(later)); err != nil {
		t.Error(err)
	}
}

func TestTheWindow(t *testing.T) {
	for skew, want := range map[time.Duration]error{Ahead + 1: ErrUntimely, Ahead: nil, -Behind: nil, -Behind - 1: ErrUntimely} {
		if err := New(key, "test", boot).Open(later, here, sealedAt(later.Add(skew))); !errors.Is(err, want) {
			t.Errorf("%s: %v", skew, err)
		}
	}
}

func TestASealIsGoodOnce(t *testing.T) {
	g := New(key, "test", boot)
	var accepted [][]byte
	for now := later; now.Before(later.Add(time.Minute)); now = now.Add(time.Second) {
		fresh := [][]byte{sealedAt(now.Add(Ahead)), sealedAt(now.Add(1 - Behind))}
		for _, m := range fresh {
			if err := g.Open(now, here, m); err != nil {
				t.Fatal(err)
			}
		}
		accepted = append(accepted, fresh...)
		restarted := New(key, "test", now)
		if slices.ContainsFunc(accepted, func(m []byte) bool { return g.Open(now, here, m) == nil || restarted.Open(now, here, m) == nil }) {
			t.Fatalf("a replay passes after %s", now.Sub(later))
		}
	}
	if g.Open(later, here, accepted[0]) == nil {
		t.Error("a replay passes once the clock is set back")
	}
	if kept := len(g.recent.seals) + len(g.older.seals); kept > len(accepted)/2 {
		t.Errorf("%d of %d seals are kept", kept, len(accepted))
	}
}

func TestKeysComeFromFilesAndNeverShow(t *testing.T) {
	for content, want := range map[string]Key{" " + string(key) + "\n": key, "sesame": nil, strings.Repeat("sesame", 200): nil} {
		path := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadKey(path)
		if !slices.Equal(got, want) || (err == nil) != (want != nil) || strings.Contains(fmt.Sprint(err), "sesame") {
			t.Errorf("%.30q: %v", content, err)
		}
	}
	encoded, err := json.Marshal(key)
	if shown := fmt.Sprintf("%s %x %v %s", key, key, struct{ K Key }{key}, encoded); err != nil || strings.Count(shown, "(redacted)") != 4 {
		t.Errorf("%s, %v", shown, err)
	}
}
