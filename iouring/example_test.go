package iouring_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/sextant/sextant/iouring"
)

func Example() {
	file, err := os.Open("doc.go")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = file.Close() }()

	buf := make([]byte, 15)
	ring, err := iouring.New(8)
	if err != nil {
		// Not Linux, or a container that forbids io_uring.
		n, _ := file.ReadAt(buf, 3)
		fmt.Printf("%s\n", buf[:n])
		return
	}
	defer func() { _ = ring.Close() }()

	if err := ring.Read(int(file.Fd()), buf, 3, 42); err != nil {
		log.Fatal(err)
	}
	if err := ring.Submit(); err != nil {
		log.Fatal(err)
	}
	if err := ring.Wait(context.Background()); err != nil {
		log.Fatal(err)
	}
	if done, ok := ring.Reap(); ok && done.Err == nil {
		fmt.Printf("%s\n", buf[:done.N])
	}
	// Output: Package iouring
}
