// Fetches a file or looks up keys through `starpir gateway`.
//
//	example TARGET get DATASET NAME
//	example TARGET lookup DATASET KEY...
//
// TARGET is the line that the gateway prints when it starts.
package main

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"

	pb "example/starpirv1"
)

// An audit waits for every node, so that the report names each one that failed.
var options = &pb.RetrievalOptions{Audit: true}

// get copies an item to standard output, piece by piece.
func get(ctx context.Context, gateway pb.GatewayServiceClient, dataset, name string) error {
	stream, err := gateway.Get(ctx, &pb.GetRequest{Dataset: dataset, Name: name, Options: options})
	for err == nil {
		var part *pb.GetResponse
		if part, err = stream.Recv(); err == nil {
			show(part.Report)
			_, err = os.Stdout.Write(part.Data)
		}
	}
	if err == io.EOF {
		return nil
	}
	return err
}

// lookup prints a JSON object that maps each key to its rows.
func lookup(ctx context.Context, gateway pb.GatewayServiceClient, dataset string, keys []string) error {
	found := map[string][]map[string]string{}
	for _, key := range keys {
		found[key] = []map[string]string{}
	}
	stream, err := gateway.Lookup(ctx, &pb.LookupRequest{Dataset: dataset, Keys: keys, Options: options})
	for err == nil {
		var part *pb.LookupResponse
		if part, err = stream.Recv(); err == nil {
			show(part.Report)
			for _, row := range part.Rows {
				found[part.Key] = append(found[part.Key], row.Cells)
			}
		}
	}
	if err == io.EOF {
		return json.NewEncoder(os.Stdout).Encode(found)
	}
	return err
}

func show(report *pb.RetrievalReport) {
	if report != nil {
		log.Printf("verified; lying %v, suspect %v, silent %v", report.Lying, report.Suspect, report.Silent)
	}
}

func run(target, verb, dataset string, wanted []string) error {
	// The socket's permissions, not TLS, keep others out.
	connection, err := grpc.Dial(target, grpc.WithInsecure())
	if err != nil {
		return err
	}
	defer connection.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	gateway := pb.NewGatewayServiceClient(connection)
	if verb == "get" {
		return get(ctx, gateway, dataset, wanted[0])
	}
	return lookup(ctx, gateway, dataset, wanted)
}

func main() {
	log.SetFlags(0)
	args := os.Args[1:]
	if !(len(args) == 4 && args[1] == "get" || len(args) >= 4 && args[1] == "lookup") {
		log.Fatal("usage: example TARGET get DATASET NAME | example TARGET lookup DATASET KEY...")
	}
	if err := run(args[0], args[1], args[2], args[3:]); err != nil {
		log.Fatal(err)
	}
}
