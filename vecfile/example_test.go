package vecfile_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/sextant/sextant/vecfile"
)

func ExampleOpen() {
	spreadsheet := "ID;D1;D2;City\r\n7;0,5;1,25;Köln\r\n8;2;x;Bonn\r\n"
	r, err := vecfile.Open([]string{"-"}, &vecfile.Options{Stdin: strings.NewReader(spreadsheet)})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = r.Close() }()
	for item, err := range r.Items() {
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Println(item.ID, item.Vector, item.Attrs["city"])
	}
	// Output:
	// 7 [0.5 1.25] "Köln"
	// standard input: line 3: column "d2": "x" is not a finite number
}
