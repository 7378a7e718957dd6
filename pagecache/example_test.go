package pagecache_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/sextant/sextant/pagecache"
)

func Example() {
	dir, err := os.MkdirTemp("", "pagecache")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "blocks")
	if err := os.WriteFile(path, bytes.Repeat([]byte{7}, 3*pagecache.SectorBytes), 0o600); err != nil {
		log.Fatal(err)
	}

	cache, err := pagecache.New(pagecache.Options{Bytes: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = cache.Close() }()
	file, err := cache.Open(path, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = file.Close() }()

	for range 2 {
		queue := cache.Queue()
		for i := range uint32(3) {
			queue.Submit(file, int64(i)*pagecache.SectorBytes, pagecache.SectorBytes, i)
		}
		sum := 0
		for queue.Pending() > 0 {
			_, block, err := queue.Next(context.Background())
			if err != nil {
				log.Fatal(err)
			}
			sum += int(block[0])
		}
		reads, _ := queue.Stats()
		fmt.Println("sum", sum, "after", reads, "reads from the device")
		queue.Release()
	}
	// Output:
	// sum 21 after 3 reads from the device
	// sum 21 after 0 reads from the device
}
