package naming

import (
	"testing"

	"loris/file"
)

func TestTheKernelIsAskedToForgetFilesWhenItKnowsTooMany(t *testing.T) {
	asked := make(chan []file.Number, 2)
	table := nodeTable{nodes: map[file.Number]*node{}, pruner: pruner{ask: func(numbers []file.Number) { asked <- numbers }}}
	for n := range file.Number(maxNodes + 1) {
		table.remember(n)
	}
	if table.pruner.added != 0 {
		t.Fatal("the kernel was not asked")
	}
	for _, n := range <-asked {
		table.forget(n, 1)
	}
	if left := len(table.numbers()); left != maxNodes+1-pruneBatch || len(asked) > 0 {
		t.Errorf("%d files are left, and it was asked %d times more", left, len(asked))
	}
}
