package spool

import "sync/atomic"

// MinBody is the size from which a message's data is a parcel, which all that wait for it share.
const MinBody = 16 << 10

// A Parcel is bytes that never change. The spool may move them from memory to the
// scratch file at any time, so nobody may keep a view of them while waiting for a client.
type Parcel struct {
	holding
	spool *Spool
	size  int
	// memory is nil once the bytes are on tape.
	memory atomic.Pointer[[]byte]
	tape   *Tape
	// The spool guards these.
	users  int
	shared bool
}

// Keep makes a parcel of data, with one user.
func (s *Spool) Keep(data []byte) *Parcel {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keep(data)
}

func (s *Spool) keep(data []byte) *Parcel {
	p := &Parcel{spool: s, size: len(data), users: 1}
	p.holder = p
	p.memory.Store(&data)
	s.count(&p.holding, int64(cap(data)))
	return p
}

// shareBody is Keep for a message's data. If that has a parcel, it gains a user.
func (s *Spool) shareBody(data []byte) *Parcel {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.bodies[&data[0]]
	if p != nil && p.size == len(data) {
		p.users++
		return p
	}
	isNew := p == nil
	p = s.keep(data[:len(data):len(data)])
	if isNew {
		p.shared, s.bodies[&data[0]] = true, p
	}
	return p
}

// Len is the number of bytes in the parcel.
func (p *Parcel) Len() int { return p.size }

// InMemory returns the bytes, or nil if they have been moved.
func (p *Parcel) InMemory() []byte {
	if data := p.memory.Load(); data != nil {
		return *data
	}
	return nil
}

// Read fills dst with the bytes from offset on.
func (p *Parcel) Read(dst []byte, offset int) error {
	if data := p.InMemory(); data != nil {
		copy(dst, data[offset:])
		return nil
	}
	return p.tape.Read(dst, offset)
}

// View returns a range of the bytes, which is a copy only if they have been moved.
func (p *Parcel) View(from, to int) ([]byte, error) {
	if data := p.InMemory(); data != nil {
		return data[from:to], nil
	}
	data := make([]byte, to-from)
	return data, p.tape.Read(data, from)
}

// Retain adds a user.
func (p *Parcel) Retain() {
	p.spool.mu.Lock()
	defer p.spool.mu.Unlock()
	p.users++
}

// Release takes a user away. The last one gets the bytes back, if they are still in memory.
func (p *Parcel) Release() (data []byte) {
	p.spool.mu.Lock()
	p.users--
	last := p.users == 0
	if last {
		data = p.leaveMemory()
	}
	p.spool.mu.Unlock()
	if last && p.tape != nil {
		p.tape.Free()
	}
	return data
}

// leaveMemory needs the spool's lock.
func (p *Parcel) leaveMemory() []byte {
	data := p.InMemory()
	if data != nil && p.shared {
		delete(p.spool.bodies, &data[0])
	}
	p.memory.Store(nil)
	p.spool.count(&p.holding, 0)
	return data
}

func (p *Parcel) shed() error {
	s := p.spool
	s.mu.Lock()
	data := p.InMemory()
	if data == nil {
		s.mu.Unlock()
		return nil
	}
	p.users++ // or the last user might reuse the memory meanwhile
	s.mu.Unlock()
	defer p.Release()
	tape := s.NewTape()
	if err := tape.Append(data); err != nil {
		tape.Free()
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p.tape = tape
	p.leaveMemory()
	return nil
}
