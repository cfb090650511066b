// Serves the interpreter of programs that fleet.py describes, in Go's client.
package main

import (
	"context"
	"encoding/json"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"example.com/promised"
)

var (
	client *promised.Client

	output           sync.Mutex
	lines, diesAfter int
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func die() {
	if err := syscall.Kill(os.Getpid(), syscall.SIGKILL); err != nil {
		log.Fatal(err)
	}
	select {}
}

func write(line ...string) {
	output.Lock()
	defer output.Unlock()
	must(os.Stdout.Write(append(must(json.Marshal(line)), '\n')))
	if lines++; lines == diesAfter {
		die()
	}
}

func main() {
	code, linger, mode := must(strconv.Atoi(os.Args[1])), must(strconv.Atoi(os.Args[2])), os.Args[4]
	diesAfter = must(strconv.Atoi(os.Args[3]))
	client = must(promised.NewClient(promised.Config{RetryFor: time.Minute, Logger: slog.New(slog.DiscardHandler)}))
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()

	functions := []promised.AnyFunction{interpreterOf(code)}
	if mode == "check" {
		for _, result := range must(client.Check(ctx, functions)) {
			write("verdict", result.ID, "", string(result.Verdict)+" "+result.Detail)
		}
		return
	}
	if mode != "plain" {
		functions = nil
		for word := range strings.SplitSeq(mode, ",") {
			version := must(strconv.Atoi(word))
			functions = append(functions, interpreterOf(version, promised.WithVersion(version)))
		}
	}
	worker := must(client.Serve(functions, promised.WithLinger(time.Duration(linger)*time.Millisecond), promised.WithGrace(2*time.Second)))
	if err := worker.Run(ctx); err != nil {
		log.Fatal(err)
	}
}
