package promised_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"testing"
	"time"

	"example.com/promised"
	"example.com/promised/promisedtest"
)

var (
	ctx    = context.Background()
	client *promised.Client
)

// TestMain gives the examples a client of a server that has a test clock.
func TestMain(m *testing.M) {
	server, err := promisedtest.Start(promisedtest.Config{TestClock: true})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	if err := os.Setenv("PROMISED_SERVER", server.Address); err != nil {
		log.Fatal(err)
	}
	if client, err = promised.NewClient(server.ClientConfig()); err != nil {
		log.Fatal(err)
	}
	defer client.Close()
	m.Run()
}

func Example() {
	ctx := context.Background()
	client, err := promised.NewClient(promised.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	type Payment struct{ Euros int }
	paid, err := promised.Create[Payment](ctx, client, "order/42/paid", promised.WithTimeout(10*time.Minute))
	if err != nil {
		log.Fatal(err)
	}
	// Any process could do this.
	if _, err := client.Resolve(ctx, "order/42/paid", Payment{Euros: 30}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(paid.Result(ctx))
	// Output: {30} <nil>
}

func ExampleJoinAll() {
	sizes, err := promised.JoinAll[int](ctx, client, []string{"size/a", "size/b"}, promised.WithCreateMissing())
	if err != nil {
		log.Fatal(err)
	}
	for id, size := range map[string]int{"size/a": 3, "size/b": 4} {
		if _, err := client.Resolve(ctx, id, size); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(sizes.Result(ctx))
	// Output: [3 4] <nil>
}

func ExampleRejectedError() {
	approved, err := promised.Create[bool](ctx, client, "leave/7/approved", promised.WithTimeout(time.Millisecond))
	if err != nil {
		log.Fatal(err)
	}
	_, err = approved.Result(ctx)
	if rejected, ok := errors.AsType[*promised.RejectedError](err); ok {
		fmt.Println(rejected.Origin, rejected.Cause)
	}
	// Output: leave/7/approved timeout
}

func ExampleClient_Watch() {
	watch, err := client.Watch(ctx, promised.WatchFilter{Prefix: "build/"})
	if err != nil {
		log.Fatal(err)
	}
	defer watch.Close()
	if _, err := client.Resolve(ctx, "build/9", "green", promised.WithCreateMissing()); err != nil {
		log.Fatal(err)
	}
	for settled, err := range watch.All() {
		if err != nil {
			log.Fatal(err)
		}
		if fmt.Println(settled.ID, settled.State, settled.Value); settled.ID == "build/9" {
			break
		}
	}
	// Output: build/9 fulfilled green
}

func ExampleWork() {
	worker, err := promised.Work(client, "shout", func(ctx context.Context, task *promised.Task, text string) (string, error) {
		if task.Attempt == 1 {
			return "", promised.RetryAfter(time.Millisecond, errors.New("the disk is busy"))
		}
		return strings.ToUpper(text), nil
	}, promised.WithConcurrency(8))
	if err != nil {
		log.Fatal(err)
	}
	// A service would call worker.Run instead.
	defer worker.Drain(ctx)

	shouted, err := promised.Submit[string](ctx, client, "shout", "hello")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(shouted.Result(ctx))
	// Output: HELLO <nil>
}

func ExampleRead() {
	for _, percent := range []int{50, 100} {
		if _, err := client.Send(ctx, "job/1", "progress", percent, promised.WithCreateMissing()); err != nil {
			log.Fatal(err)
		}
	}
	if _, err := client.Resolve(ctx, "job/1", nil); err != nil {
		log.Fatal(err)
	}
	for item, err := range promised.Read[int](ctx, client, "job/1", "progress") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(item.Index, item.Value)
	}
	// Output:
	// 0 50
	// 1 100
}

// This function books a room, and takes the booking back unless it is approved within three days.
func ExampleNewFunction() {
	booking := promised.NewFunction("booking", func(run *promised.Run, guest string) (string, error) {
		room, err := promised.Step(run, "book", func(ctx context.Context) (string, error) {
			return "room 7", nil
		}, promised.WithUndo(func(ctx context.Context, room *string) error {
			fmt.Println("freeing the room of", guest)
			return nil
		})).Await()
		if err != nil {
			return "", err
		}
		approved := promised.Signal[promised.None](run, "approved")
		winner, err := promised.Race(run, approved, run.Sleep("expiry", 72*time.Hour)).Await()
		if err != nil || winner != 0 {
			return "", promised.Rejection("not approved")
		}
		return room, nil
	})
	worker, err := client.Serve([]promised.AnyFunction{booking})
	if err != nil {
		log.Fatal(err)
	}
	defer worker.Drain(ctx)

	run, err := booking.Start(ctx, client, "Ada", promised.WithID("booking/1"))
	if err != nil {
		log.Fatal(err)
	}
	// The server of these examples has a test clock.
	if _, err := client.Advance(ctx, 73*time.Hour); err != nil {
		log.Fatal(err)
	}
	_, err = run.Result(ctx)
	fmt.Println(err)
	// Output:
	// freeing the room of Ada
	// rejected at "booking/1": "not approved"
}

// This function adds up its messages for ever. It restarts after each hundred, so its journal stays short.
func ExampleInbox() {
	counter := promised.NewFunction("counter", func(run *promised.Run, total int) (int, error) {
		inbox := promised.NewInbox[int](run, "add")
		for range 100 {
			message, err := inbox.Take().Await()
			if err != nil {
				return 0, err
			}
			total += message.Value
			message.Reply(total)
		}
		return 0, run.Restart(total)
	})
	worker, err := client.Serve([]promised.AnyFunction{counter})
	if err != nil {
		log.Fatal(err)
	}
	defer worker.Drain(ctx)

	for _, number := range []int{5, 2} {
		fmt.Println(promised.Ask[int](ctx, client, "visits", "add", number, counter.WithStart(0)))
	}
	// Output:
	// 5 <nil>
	// 7 <nil>
}
