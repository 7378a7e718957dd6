package vecfile

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestCSVAsPeopleSaveIt(t *testing.T) {
	const (
		clean = "id,d0,d1,city,price\n1,0.5,-1.25,Zürich,9.5\n2,3,4e-2,São Paulo,7\n"
		want  = `1 [0.5 -1.25] [city:"Zürich" price:9.5]; 2 [3 0.04] [city:"São Paulo" price:7]`
	)
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	encode := func(e encoding.Encoding) string { return must(e.NewEncoder().String(clean)) }
	for name, content := range map[string]string{
		"clean":           clean,
		"mark":            utf8Mark + clean,
		"utf-16":          encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"utf-16 unmarked": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"utf-32":          encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"crlf":            swap("\n", "\r\n"),
		"cr":              swap("\n", "\r"),
		"no last newline": strings.TrimSpace(clean),
		"tabs":            swap(",", "\t"),
		"bars":            swap(",", " | "),
		"decimal commas":  swap(",", ";", ".", ","),
		"tabs and commas": swap(",", "\t", ".", ","),
		"quoted commas":   `"` + strings.TrimSuffix(swap(",", `","`, ".", ",", "\n", "\"\n\""), `"`),
		"excel's hint":    "sep=;\r\n" + swap(",", ";"),
		"capitals":        swap("id,d0,d1,city,price", "ID,D0,D1,City,PRICE"),
		"title":           "Embeddings, March 2024\n\nexported by me,,,,\n" + clean,
		"empty rows":      swap("\n", "\n\n,,,,\n"),
		"trailing commas": swap("\n", ",\n"),
		"float ids":       swap("\n1,", "\n1.0,", "\n2,", "\n2.0,"),
		"real minus":      swap("-1", "−1"),
		"concatenated":    swap("\n2,", "\n"+utf8Mark+"id,d0,d1,city,price\n2,"),
		"saved twice":     swap("id,", ",Unnamed: 0,id,", "\n1,", "\n0,0,1,", "\n2,", "\n1,1,2,"),
		"columns moved":   "d1,price,id,city,d0\n-1.25,9.5,1,Zürich,0.5\n4e-2,7,2,São Paulo,3\n",
		"gzip":            zipped(clean),
	} {
		s := sample{name: name, content: content, want: want}
		s.check(t, Options{}, save(t, "a.CSV", content))
		s.check(t, Options{Stdin: strings.NewReader(content), Live: true}, "-")
	}
	checkSamples(t, []sample{
		{name: "a.csv", content: encode(charmap.Windows1252), want: "!line 2…city…--encoding"},
		{name: "a.csv", content: encode(charmap.Windows1252), opts: Options{Encoding: "cp1252"}, want: want},
		{name: "a.csv", content: encode(charmap.CodePage850), opts: Options{Encoding: "cp850"}, want: want},
		{name: "a.csv", content: "rows,2\n" + clean, opts: Options{SkipLines: 1}, want: want},
	})
}

const halves = "0 [0.5 1.5 2.5]; 1 [3.5 4.5 5.5]"

var goodCSV = []sample{
	{name: "bare.csv", content: "1,2,3\n4,5,6\n", want: twoRows},
	{name: "bare.txt", content: "# my vectors 2024\n 1 2  3 \n4 5 6\n", want: twoRows},
	{name: "bare.csv", content: "0,5;1,5;2,5\n3,5;4,5;5,5\n", want: halves},
	{name: "savetxt.csv", content: "# e1,e2,e3\n1,2,3\n4,5,6\n", want: twoRows},
	{name: "pandas.csv", content: ",0,1,2\n8,1,2,3\n9,4,5,6\n", want: "8 [1 2 3]; 9 [4 5 6]"},
	{name: "pandas.csv", content: "0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n", want: halves},
	{name: "pandas.csv", content: "0,1,2\n1,2,3\n4,5,6\n", opts: Options{Header: WithHeader}, want: twoRows},
	{name: "counts.csv", content: "0,1\n2,3\n", opts: Options{Header: NoHeader}, want: "0 [0 1]; 1 [2 3]"},
	{name: "numbered.csv", content: "id,1,2,label\n7,3,4,a\n", want: `7 [3 4] [label:"a"]`},
	{name: "xyz.csv", content: "z,x,y\n3,1,2\n6,4,5\n", want: twoRows},
	{name: "named.csv", content: "id,lat,lon,year\n1,0.5,1.5,2020\n", opts: Options{VectorField: "lat:lon"}, want: "1 [0.5 1.5] [year:2020]"},
	{name: "words.vec", content: "2 2\n\" 0.5 1\n, 2 3\n", want: `"\"" [0.5 1]; "," [2 3]`},
	{name: "ids.csv", content: "7,0.5,1.5\n", opts: Options{IDField: "column1"}, want: "7 [0.5 1.5]"},
	{name: "ids.csv", content: "7,0.5,1.5\n", opts: Options{Dim: 2}, want: "7 [0.5 1.5]"},
	{name: "ids.csv", content: "7,0.5,1.5\n", opts: Options{IDs: RowIDs}, want: "0 [7 0.5 1.5]"},
	{name: "ids.csv", content: "id,vector\n1,[1]\n007,[2]\n", want: `"1" [1]; "007" [2]`},
	{name: "ids.csv", content: "id,vector\n1,[1]\n", opts: Options{PreferTextIDs: true}, want: `"1" [1]`},
	{name: "cell.csv", content: ",embedding\n0,\"[1. 2.\n 3.]\"\n1,\"array([4., 5., 6.], dtype=float32)\"\n", want: twoRows},
	{name: "cell.csv", content: "emb\n\"[np.float32(1.0), np.float32(2.0), np.float32(3.0)]\"\n\"{4,5,6}\"\n", want: twoRows},
	{name: "cell.csv", content: "0,[1, 2, 3]\n1,[4, 5, 6]\n", want: twoRows},
	{name: "cell.tsv", content: "id\tvalues\n0\t1,2,3\n1\t4 5 6\n", want: twoRows},
	{name: "cell.csv", content: "id;vector\n0;\"[0,5; 1,5; 2,5]\"\n1;[3.5, 4.5, 5.5]\n", want: halves},
	{name: "cell.csv", content: "id;vector\n0;[0,5 1,5 2,5]\n1;[3,5, 4,5, 5,5]\n", opts: Options{Decimal: ','}, want: halves},
	{name: "kinds.csv", content: "vector,title,zip,n,ok,tags\n[1],1984,01234,NA,TRUE,\"['a', 'b']\"\n[2],NA,99999,-2,false,[]\n[3],\"a \"\"b\"\"\r\nc\",,,,\n",
		want: `0 [1] [ok:true tags:["a","b"] title:"1984" zip:"01234"]; 1 [2] [n:-2 ok:false tags:[] title:"NA" zip:"99999"]; 2 [3] [title:"a \"b\"\r\nc"]`},
	{name: "kinds.csv", content: "vector,zip\n[1],99999\n", opts: Options{TextColumns: []string{"zip"}}, want: `0 [1] [zip:"99999"]`},
	{name: "header.csv", content: "id,vector\n"},
}

func TestCSVLayouts(t *testing.T) { checkSamples(t, goodCSV) }

func TestBadCSV(t *testing.T) {
	many := "id,vector,n\n" + strings.Repeat("1,[1],1\n", sampleRows)
	var samples []sample
	for content, want := range map[string]string{
		"1,2,3,4\n1,2,3\n1,2,3,4,5\n1,2,3,4\n":        "a.csv: line 2…3 cells…has 4",
		"id,d0,d1,d2,d3\n1,1,2,3,4\n2,1,2,3\n":        "line 3…3 values where 4",
		"id,vector\n1,\"[1,2,3,4]\"\n2,\"[1,2,3]\"\n": "line 3…3 values…have 4",
		"1,2\n3,4,5\n":                         "line 2…3 cells",
		"1,2,3\n4,5,\n":                        "line 2…empty",
		"1,2\n\n3,1e39\n":                      "line 3…too large",
		"1,2\nNaN,4\n":                         "line 2…NaN",
		"1,oops\n3,4\n":                        "line 1…oops",
		"0.5,1\n1.5,2\nx,3\n":                  `line 3…"x"`,
		"id,vector\n1,\n2,[1]\n":               "line 2…empty",
		"id,vector\n1,\"[1 2 ... 9]\"\n":       "line 2…shortened",
		"id,vector\n1,\"[1,,2]\"\n":            "line 2…coordinate 1",
		"id,vector\n1,\"[1, 2, 0.3\"\n":        "line 2…not closed",
		"id,vector,t\n1,[1],\"open\n2,[2],x\n": "line 2…never closed",
		"id,vector,t\n1,[1],\"a\"b\n":          "line 2…closing quote",
		"id,vector,t,t\n1,[1],a,b\n":           "two fields",
		"id;vector\n1;[0,5, 1,5]\n":            "line 2…--decimal",
		"1,234\t2,500\n":                       "line 1…thousands…--decimal",
		"0,5;1.234\n":                          "line 1…decimal mark",
		"0,1,2\n3,4,5\n":                       "line 1…--header",
		"1,0.5,1.5\n2,2.5,3.5\n":               "--id-field column1…--ids row",
		"id,x,y,price\n1,0.5,1.5,2.5\n":        "not clear…--vector-field",
		"id,lat,lon,year\n1,0.5,1.5,2020\n":    "not clear…--vector-field",
		"a0,a1,b0,b1\n1,2,3,4\n":               "a0:a1…b0:b1",
		"d0,d1,d3\n1,2,3\n":                    "missing or repeated",
		"id,d0,d1\na,1,2\nb,3,4\nTotal,4,6\n":  "line 4…sum",
		"id,vector\n1.23457E+11,[1]\n":         "line 2…rounded",
		"id,values,\nid,d0,d1\n1,2,3\n":        "line 2…--skip-lines 1",
		"name,city\nAda,London\n":              "no vector",
		"version,2\nid,d0,d1\n1,2,3\n":         "line 2…--skip-lines 1",
		"hello\n":                              "line 1",
		many + "x,[1],1\n":                     fmt.Sprint("line ", sampleRows+2, "…--ids text"),
		many + "2,[1],x\n":                     fmt.Sprint("line ", sampleRows+2, "…--text-columns"),
	} {
		samples = append(samples, sample{name: "a.csv", content: content, want: "!" + want})
	}
	checkSamples(t, samples)
}

func TestInferencesAreNoted(t *testing.T) {
	for content, want := range map[string]string{
		"Title\n1,2\n":                    "title on line 1",
		"x,y\n1,2\n":                      "x:y as the vector",
		"0,1,2\n.5,.5,.5\n":               "names of the columns",
		"vector,price\n[1],5\n[2],$7.5\n": `line 3: "$7.5" is not a plain number`,
	} {
		var notes string
		must(readAll(Options{Note: func(text string) { notes += text }}, save(t, "a.csv", content)))
		if !strings.Contains(notes, want) {
			t.Errorf("%q: got the notes %q, want %q", content, notes, want)
		}
	}
}

// stalled stands for a pipe whose writer has nothing more to say yet.
type stalled struct{ t *testing.T }

func (s stalled) Read([]byte) (int, error) {
	s.t.Error("waited for more input than the first row needs")
	return 0, io.EOF
}

func TestLiveInputYieldsEachRowAsItArrives(t *testing.T) {
	for _, start := range []string{"[1]\n", `{"vector":[1]}`, "1,2\n", "1 2 3\r", "id,vector\r\n1,[1]\r\n", ",0,1\n0,1,2\n", `[{"vector":[1]}`, f4npy[:len(f4npy)-12]} {
		r := must(Open([]string{"-"}, &Options{Live: true, Stdin: io.MultiReader(strings.NewReader(start), stalled{t})}))
		if r.Dim() == 0 || t.Failed() {
			t.Fatalf("%q gave no row in time", start)
		}
		must(0, r.Close())
	}
}

func TestReadIDs(t *testing.T) {
	var got []string
	for id, err := range ReadIDs(save(t, "ids.txt", utf8Mark+"7\r\n\r\n 8 \r\nx\r\n9"), false, nil) {
		got = append(got, fmt.Sprint(id, err != nil && strings.Contains(err.Error(), "line 4")))
	}
	if want := "[7 false 8 false 0 true]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}
