// Four goroutines in a row. Prints the milliseconds for COUNT numbers, and their sum at the end.
package main

import (
	"fmt"
	"os"
	"strconv"
	"time"
)

func stage(from <-chan int) chan int {
	to := make(chan int, 256)
	go func() {
		for n := range from {
			to <- n + 1
		}
		close(to)
	}()
	return to
}

func main() {
	count, _ := strconv.Atoi(os.Args[1])
	first := make(chan int, 256)
	last := stage(stage(stage(first)))
	began := time.Now()
	go func() {
		for n := 0; n < count; n++ {
			first <- n
		}
		close(first)
	}()
	sum := 0
	for n := range last {
		sum += n
	}
	fmt.Println(time.Since(began).Seconds()*1000, sum)
}
