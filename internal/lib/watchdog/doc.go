// Package watchdog gives the requests of a device a deadline.
//
// No system call can be called back from a disk that hangs. So the call runs apart from
// its caller, who waits for it through a [Watchdog]. While a request is late, the
// watchdog tells its [Supervisor], who may abandon the device. Every caller then returns
// with an error, and the stuck calls go on alone. Without a supervisor, a device is
// abandoned after [DefaultTimeout].
//
// A watchdog has no goroutine and no timer of its own: the waiting callers keep the time.
// Nothing is called under its lock.
package watchdog
