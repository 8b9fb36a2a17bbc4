package cluster

// DiskNeeded estimates the free disk that the state needs to finish what it has taken on.
func (n *Node) DiskNeeded() int64 { return n.dir.replica.DiskNeeded() }

// DropCaches frees the memory that only saves time.
func (n *Node) DropCaches() error { return n.dir.replica.DropCaches() }
