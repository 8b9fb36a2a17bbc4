package amqp10

// numbers is a set of the broker's channels or handles that are in use.
type numbers[T uint16 | uint32] struct {
	used map[T]struct{}
	// All numbers below floor are in use.
	floor uint64
}

// take returns a free number up to limit. It prefers the one that the client
// uses, which is taken only if the client reused it without waiting for an answer.
func (s *numbers[T]) take(preferred, limit T) (T, bool) {
	n := preferred
	for n > limit || s.has(n) {
		if s.floor > uint64(limit) {
			return 0, false
		}
		n = T(s.floor)
		s.floor++
	}
	if s.used == nil {
		s.used = map[T]struct{}{}
	}
	s.used[n] = struct{}{}
	return n, true
}

func (s *numbers[T]) has(n T) bool {
	_, ok := s.used[n]
	return ok
}

func (s *numbers[T]) free(n T) {
	delete(s.used, n)
	s.floor = min(s.floor, uint64(n))
}
