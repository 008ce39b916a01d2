package graph

// queue is a binary heap, least first. Unlike container/heap it allocates nothing
// for an entry, and the searches spend most of their time here.
type queue []entry

// entry is ordered by its penalty, then by its weight.
type entry struct {
	weight        int64
	penalty, item int32
}

func (e entry) before(o entry) bool {
	return e.penalty < o.penalty || e.penalty == o.penalty && e.weight < o.weight
}

func (q *queue) push(e entry) {
	*q = append(*q, e)
	heap, i := *q, len(*q)-1
	for ; i > 0 && e.before(heap[(i-1)/2]); i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = e
}

func (q *queue) pop() entry {
	heap, n := *q, len(*q)-1
	least, last, i := heap[0], heap[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && heap[child+1].before(heap[child]) {
			child++
		}
		if !heap[child].before(last) {
			break
		}
		heap[i] = heap[child]
	}
	heap[i], *q = last, heap[:n]
	return least
}
