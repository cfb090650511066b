// Runs the scenarios' commands on the Go client. remote.py describes the protocol.
package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"log"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"time"

	"example.com/promised"
)

var (
	client *promised.Client
	output sync.Mutex
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func write(number int, key string, content any) {
	line := must(json.Marshal(map[string]any{"n": number, key: escaped(content)}))
	output.Lock()
	defer output.Unlock()
	must(os.Stdout.Write(append(line, '\n')))
}

func describe(err error) map[string]any {
	described := map[string]any{"code": promised.CodeOf(err), "message": err.Error()}
	if rejected, ok := errors.AsType[*promised.RejectedError](err); ok {
		described["reason"], described["cause"], described["origin"] = rejected.Reason, rejected.Cause, rejected.Origin
	}
	if conflict, ok := errors.AsType[*promised.ConflictError](err); ok {
		described["stored"] = conflict.Stored
	}
	return described
}

func answer(c command) {
	if result, err := c.run(); err != nil {
		write(c.number(), "error", describe(err))
	} else {
		write(c.number(), "ok", result)
	}
}

// startAll starts the commands of one line. Goroutines have no order, so a command that names a
// parent waits for those before it, which may make that parent.
func startAll(commands []command) {
	var earlier sync.WaitGroup
	for _, each := range commands {
		if each["parent"] != nil {
			earlier.Wait()
		}
		earlier.Go(func() { answer(each) })
	}
}

func main() {
	retryFor := time.Duration(must(strconv.Atoi(os.Args[1]))) * time.Millisecond
	if retryFor == 0 {
		retryFor = -1
	}
	client = must(promised.NewClient(promised.Config{
		RetryFor: retryFor, MaxResultBytes: must(strconv.Atoi(os.Args[2])), Logger: slog.New(slog.DiscardHandler),
	}))
	for input := bufio.NewReader(os.Stdin); ; {
		line, err := input.ReadBytes('\n')
		if err != nil {
			return
		}
		var commands []command
		decoder := json.NewDecoder(bytes.NewReader(line))
		decoder.UseNumber()
		if err := decoder.Decode(&commands); err != nil {
			log.Fatal(err)
		}
		startAll(commands)
	}
}
