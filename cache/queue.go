package cache

// link is an item's place in a queue. It lies inside the item, so that queueing
// allocates nothing.
type link[T comparable] struct {
	older, newer *link[T]
	item         T
}

// queue is a doubly linked list. The zero queue is empty.
type queue[T comparable] struct {
	oldest, newest *link[T]
	len            int
}

func (q *queue[T]) pushNewest(l *link[T]) {
	q.join(q.newest, l)
	q.join(l, nil)
	q.len++
}

func (q *queue[T]) remove(l *link[T]) {
	q.join(l.older, l.newer)
	l.older, l.newer = nil, nil
	q.len--
}

// join makes two links neighbours. Nil stands for an end of the queue.
func (q *queue[T]) join(older, newer *link[T]) {
	if older == nil {
		q.oldest = newer
	} else {
		older.newer = newer
	}
	if newer == nil {
		q.newest = older
	} else {
		newer.older = older
	}
}
