// Usage: go_load SERVER WORKLOAD SIZE. Prints the figures of one workload, as JSON. The workloads are
// those of client_load.js, and "runs" is the "callers" of durable/load.js.
package main

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"example.com/promised"
)

const callers = 64

type figures = map[string]float64

var background = context.Background()

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func expect(holds bool, what string) {
	if !holds {
		log.Fatal("expected ", what)
	}
}

func connect() *promised.Client { return must(promised.NewClient(promised.Config{Server: os.Args[1]})) }

func together(count int, loop func()) {
	var loops sync.WaitGroup
	for range count {
		loops.Go(loop)
	}
	loops.Wait()
}

// runCallers runs create and resolve in 64 loops, while goOn holds.
func runCallers(client *promised.Client, goOn func(id string) bool) {
	together(callers, func() {
		for random := make([]byte, 16); ; {
			rand.Read(random)
			id := hex.EncodeToString(random)
			if !goOn(id) {
				return
			}
			must(must(promised.Create[string](background, client, id)).Resolve(background, id+id))
		}
	})
}

// lifecycles is the workload of `promisectl bench callers`.
func lifecycles(client *promised.Client, length time.Duration) figures {
	const lastID = "last"
	watch := must(connect().Watch(background, promised.WatchFilter{}))
	var mu sync.Mutex
	open, delivered, start := map[string]bool{}, 0, time.Now()
	go func() {
		runCallers(client, func(id string) bool {
			if time.Since(start) >= length {
				return false
			}
			mu.Lock()
			defer mu.Unlock()
			open[id] = true
			return true
		})
		must(client.Resolve(background, lastID, nil, promised.WithCreateMissing()))
	}()
	for settled, err := range watch.All() {
		if must(settled, err).ID == lastID {
			break
		}
		mu.Lock()
		expect(open[settled.ID] && must(promised.As[string](settled.Value)) == settled.ID+settled.ID, "each value once")
		delete(open, settled.ID)
		mu.Unlock()
		delivered++
	}
	expect(len(open) == 0, "every promise to be delivered")
	return figures{"rate": float64(delivered) / time.Since(start).Seconds()}
}

func calls(client *promised.Client, count int) {
	var made atomic.Int64
	runCallers(client, func(string) bool { return made.Add(2) <= int64(count) })
}

// abandonWaits gives up its waits a thousand at a time, after a round trip that they share.
func abandonWaits(client *promised.Client, count int) {
	never := must(promised.Create[string](background, client, ""))
	for ; count > 0; count -= 1_000 {
		ctx, cancel := context.WithCancel(background)
		var begun, ended sync.WaitGroup
		begun.Add(1_000)
		for range 1_000 {
			ended.Go(func() {
				begun.Done()
				_, err := never.Result(ctx)
				expect(errors.Is(err, context.Canceled), "a wait to be abandoned")
			})
		}
		begun.Wait()
		must(never.Get(background))
		cancel()
		ended.Wait()
	}
}

// memory gives the resident memory after a fifth of the work, and after all.
func memory(client *promised.Client, work func(*promised.Client, int), count int) figures {
	residentAfter := func(count int) float64 {
		work(client, count)
		// The second collection frees what the first has taken out of the pools.
		debug.FreeOSMemory()
		debug.FreeOSMemory()
		var total, pages int
		must(fmt.Sscan(string(must(os.ReadFile("/proc/self/statm"))), &total, &pages))
		return float64(pages * os.Getpagesize())
	}
	return figures{"after a fifth": residentAfter(count / 5), "at the end": residentAfter(count - count/5)}
}

var three = promised.NewFunction("three", func(run *promised.Run, number int) (_ int, err error) {
	for _, name := range []string{"a", "b", "c"} {
		before := number
		if number, err = promised.Step(run, name, func(context.Context) (int, error) { return before + 1, nil }).Await(); err != nil {
			return 0, err
		}
	}
	return number, nil
})

func runs(client *promised.Client, length time.Duration) figures {
	must(client.Serve([]promised.AnyFunction{three}))
	measure := func(callers int) (rate float64, median time.Duration) {
		var mu sync.Mutex
		var times []time.Duration
		start := time.Now()
		together(callers, func() {
			for input := 0; time.Since(start) < length; input++ {
				began := time.Now()
				expect(must(must(three.Start(background, client, input)).Result(background)) == input+3, "a run to add three")
				mu.Lock()
				times = append(times, time.Since(began))
				mu.Unlock()
			}
		})
		slices.Sort(times)
		return float64(len(times)) / time.Since(start).Seconds(), times[len(times)/2]
	}
	rate, _ := measure(callers)
	_, median := measure(1)
	return figures{"rate": rate, "median_ms": median.Seconds() * 1000}
}

func main() {
	client, size := connect(), must(strconv.Atoi(os.Args[3]))
	var found figures
	switch os.Args[2] {
	case "callers":
		found = lifecycles(client, time.Duration(size)*time.Second)
	case "runs":
		found = runs(client, time.Duration(size)*time.Second)
	case "calls":
		found = memory(client, calls, size)
	case "abandoned waits":
		found = memory(client, abandonWaits, size)
	default:
		log.Fatalf("there is no workload %q", os.Args[2])
	}
	fmt.Println(string(must(json.Marshal(found))))
}
