package lab

// Missing counts the datagrams that have not arrived, of those that were sent while
// Tally's Sent went from one value to another.
func (f *Flow) Missing(from, to int) (n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, seen := range f.seen[from:to] {
		if !seen {
			n++
		}
	}
	return n
}
