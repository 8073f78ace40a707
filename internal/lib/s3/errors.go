package s3

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"loris/file"
)

// The reasons why a call fails. Each is a [file.ErrIO] too.
var (
	ErrKeys        = errors.New("the server does not accept the keys")
	ErrDenied      = errors.New("the keys have no right to the bucket")
	ErrNoBucket    = errors.New("the bucket does not exist")
	ErrRegion      = errors.New("the bucket is in another region, or at another endpoint")
	ErrUnreachable = errors.New("the endpoint cannot be reached")
	ErrPathStyle   = errors.New("the server wants the bucket's name in the host's")
)

var errNotImplemented = errors.New("the server does not know the request")

// ioError makes a cause a [file.ErrIO], in the cause's own words.
type ioError struct{ error }

func (e ioError) Unwrap() []error { return []error{e.error, file.ErrIO} }

// status returns the HTTP status in an error, or zero.
func status(err error) int {
	if e, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && e.Response != nil && e.Response.Response != nil {
		return e.HTTPStatusCode()
	}
	return 0
}

var plainCode = regexp.MustCompile(`^([A-Z]+[a-z]+[0-9]*){1,8}$`)

// plain returns an error code if it looks like one.
func plain(code string) string {
	if plainCode.MatchString(code) {
		return code
	}
	return "no code"
}

// explain puts an error of the SDK in words that are safe to show, and reports
// whether trying again might help.
func explain(err error) (cause error, transient bool) {
	if kept, ok := errors.AsType[*keptError](err); ok {
		return kept, kept.transient()
	}
	code, status := "", status(err)
	if e, ok := errors.AsType[smithy.APIError](err); ok {
		code = e.ErrorCode()
	}
	answer := fmt.Sprintf("HTTP %d, %s", status, plain(code))
	switch code {
	case "NoSuchKey":
		return file.ErrNotFound, false
	case "NoSuchBucket":
		return ErrNoBucket, false
	case "InvalidAccessKeyId", "XAdminUserNotFound", "SignatureDoesNotMatch", "InvalidToken", "ExpiredToken":
		return fmt.Errorf("%w (%s)", ErrKeys, code), false
	case "AuthorizationHeaderMalformed", "PermanentRedirect", "TemporaryRedirect":
		return fmt.Errorf("%w (%s)", ErrRegion, code), false
	case "SecondLevelDomainForbidden", "PathStyleDomainForbidden":
		return fmt.Errorf("%w (%s)", ErrPathStyle, code), false
	case "NotImplemented":
		return fmt.Errorf("%w (%s)", errNotImplemented, answer), false
	case "RequestTimeTooSkewed":
		return errors.New("this machine's clock is too far from the server's"), false
	case "RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch", "OperationAborted", "SlowDown":
		return fmt.Errorf("the server keeps failing (%s)", answer), true
	}
	switch {
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return fmt.Errorf("%w (%s)", ErrDenied, answer), false
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		return fmt.Errorf("the server keeps failing (%s)", answer), true
	case status >= http.StatusMultipleChoices:
		return fmt.Errorf("the server refuses the request (%s)", answer), false
	case status != 0:
		return errors.New("the server's answer is cut short, or is not S3"), true
	}
	if e, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w: %s", ErrUnreachable, e.Error()), false
	}
	if e, ok := errors.AsType[*net.OpError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
		err = e.Err
	}
	return fmt.Errorf("%w: %s", ErrUnreachable, err.Error()), true
}
