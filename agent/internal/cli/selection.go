package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
)

// selection is the arguments [KIND [NAME...]].
type selection struct {
	// kind is nil for every kind, and keys is empty for all of the kind.
	kind *intent.Kind
	keys []string
}

func kindNames() []string {
	names := make([]string, len(intent.Kinds))
	for i, k := range intent.Kinds {
		names[i] = k.Name
	}
	return names
}

func kindsHelp() string {
	return "KIND is one of " + strings.Join(kindNames(), ", ") + ".\nNAME is as `sixrail get` shows it."
}

// findKind also takes the singular, and the kind's names in files and REST.
func findKind(word string) (*intent.Kind, error) {
	folded := strings.ToLower(strings.ReplaceAll(word, "_", ""))
	for _, k := range intent.Kinds {
		field := strings.ReplaceAll(string(k.Field), "_", "")
		for _, name := range []string{k.Name, k.Descriptor, field, strings.TrimPrefix(field, "srv6")} {
			if folded == name || folded+"s" == name || strings.TrimSuffix(folded, "y")+"ies" == name {
				return k, nil
			}
		}
	}
	return nil, usageError{fmt.Errorf("unknown kind %q; %s", word, document.Suggest(word, kindNames()))}
}

func parseSelection(args []string) (s selection, err error) {
	if len(args) == 0 {
		return s, nil
	}
	if s.kind, err = findKind(args[0]); err != nil {
		return s, err
	}
	if s.kind.Singleton() {
		if s.keys = []string{s.kind.Prefix}; len(args) > 1 {
			err = usageError{errors.New(s.kind.Name + " takes no name")}
		}
		return s, err
	}
	for _, name := range args[1:] {
		s.keys = append(s.keys, s.kind.Prefix+name)
	}
	return s, nil
}

// narrow drops what is not selected from the snapshots. It fails if none of
// them has one of the names.
func (s selection) narrow(snapshots ...*store.Snapshot) error {
	found := map[string]bool{}
	for _, key := range s.keys {
		found[intent.CanonicalKey(key)] = false
	}
	var labels []string
	for _, snapshot := range snapshots {
		labels = append(labels, snapshot.Label)
		snapshot.Values = slices.DeleteFunc(snapshot.Values, func(v *store.Value) bool {
			if _, named := found[v.ID]; named {
				found[v.ID] = true
				return false
			}
			return len(s.keys) > 0 || s.kind != nil && s.kind != intent.KindOfKey(v.Key)
		})
	}
	var missing []error
	for _, key := range s.keys {
		if !found[intent.CanonicalKey(key)] {
			missing = append(missing, fmt.Errorf("%s: not found on %s", intent.Describe(key), strings.Join(labels, ", ")))
		}
	}
	return errors.Join(missing...)
}

// completeSelection offers the kinds, and then the names that the node has.
func (r *remote) completeSelection(_ *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) == 0 {
		return kindNames(), cobra.ShellCompDirectiveNoFileComp
	}
	return r.complete(func(s *session) (names []string, _ error) {
		kind, err := findKind(args[0])
		if err != nil || kind.Singleton() {
			return nil, err
		}
		label, err := r.node()
		if err != nil {
			return nil, err
		}
		keys, err := store.Keys(s.ctx, s.client, label, kind.Prefix+typed, 1000)
		for _, key := range keys {
			if _, name := intent.Name(key); !slices.Contains(args[1:], name) {
				names = append(names, name)
			}
		}
		return names, err
	})
}
