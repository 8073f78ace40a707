package spec

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"loris/file"
	"loris/logical"
	"loris/physical"
	"loris/physical/object"
)

const (
	scheme       = "s3://"
	endpointKey  = ",endpoint="
	bucketForm   = "write s3://BUCKET/PREFIX,endpoint=URL[,KEY=VALUE...]"
	keysGoHere   = "keys belong in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in a file that credentials= names"
	maxPrefixLen = 900 // of the 1,024 bytes of an object's name
	minTimeout   = time.Second
	maxTimeout   = time.Hour
)

var (
	bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$`)
	regionName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)
)

// IsBucket reports whether a device's path is that of a bucket.
func IsBucket(path string) bool { return strings.EqualFold(path[:min(len(path), len(scheme))], scheme) }

// splitBucket takes the path of a bucket apart.
func splitBucket(path string) (bucket, prefix, endpoint string) {
	address, endpoint, _ := strings.Cut(path[len(scheme):], endpointKey)
	bucket, prefix, _ = strings.Cut(address, "/")
	return bucket, prefix, endpoint
}

// parseBucket reads a word that has been split at its commas.
func parseBucket(address string, parts []string) (d Device, err error) {
	bucket, prefix, _ := splitBucket(address)
	folders := slices.DeleteFunc(strings.Split(prefix, "/"), func(folder string) bool { return folder == "" })
	switch {
	case strings.Contains(address, "@") && !bucketName.MatchString(bucket):
		return d, errors.New(keysGoHere)
	case !bucketName.MatchString(bucket):
		return d, errors.New("the bucket's name is missing, or has more than letters, digits, '.', '-' and '_': " + bucketForm)
	case len(prefix) > maxPrefixLen || !utf8.ValidString(prefix) || strings.ContainsFunc(prefix, unicode.IsControl) ||
		slices.Contains(folders, ".") || slices.Contains(folders, ".."):
		return d, fmt.Errorf("%w for a prefix: use at most %d bytes of text, without . or .. between its slashes", file.ErrInvalid, maxPrefixLen)
	}
	address = path.Join(append([]string{bucket}, folders...)...)
	d = Device{Name: logical.DeviceName(path.Base(address)), Layout: object.Layout, Class: physical.Remote}
	endpoint := ""
	err = eachSetting(parts, bucketForm, func(key, value string) (err error) {
		if key == "endpoint" {
			endpoint, err = parseEndpoint(value)
			return err
		}
		return d.setForBucket(key, value)
	})
	if err == nil && endpoint == "" {
		err = errors.New("the endpoint is missing: " + bucketForm)
	}
	d.Path = scheme + address + endpointKey + endpoint
	return d, err
}

func (d *Device) setForBucket(key, value string) (err error) {
	switch key {
	case "name", "size", "speeds":
		return d.set(key, value)
	case "layout", "class":
		if only := map[string]string{"layout": d.Layout, "class": d.Class.String()}[key]; !strings.EqualFold(value, only) {
			err = fmt.Errorf("%w %q for %s: a bucket's is always %s", file.ErrInvalid, value, key, only)
		}
	case "region":
		d.Access.Region = strings.ToLower(value)
		if !regionName.MatchString(value) {
			err = fmt.Errorf("%w for region: use a name such as eu-west-1", file.ErrInvalid)
		}
	case "credentials":
		d.Access.Credentials, err = absolute(value)
		if value == "" || !utf8.ValidString(d.Access.Credentials) {
			err = fmt.Errorf("%w for credentials: name a file, by a path in UTF-8", file.ErrInvalid)
		}
	case "profile":
		d.Access.Profile = value
	case "timeout":
		d.Access.Timeout, err = parseTimeout(value)
	case "addressing":
		d.Access.HostStyle = strings.EqualFold(value, "host")
		if !d.Access.HostStyle && !strings.EqualFold(value, "path") {
			err = fmt.Errorf("%w %q for addressing: use path or host", file.ErrInvalid, value)
		}
	default:
		err = fmt.Errorf("a bucket has no key %q: use endpoint, name, size, region, addressing, credentials, profile, timeout or speeds; %s", key, keysGoHere)
	}
	return err
}

// parseEndpoint returns a URL in one spelling. It never quotes what may be a secret.
func parseEndpoint(text string) (string, error) {
	if strings.Contains(text, "@") {
		return "", errors.New(keysGoHere)
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsAny(text, "?#") {
		return "", fmt.Errorf("%w for endpoint: use a URL such as https://s3.example.org or http://127.0.0.1:9000", file.ErrInvalid)
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "1"), 10, 16); err != nil || port == 0 {
		return "", fmt.Errorf("%w for the endpoint's port: use 1 to 65535", file.ErrInvalid)
	}
	u.Host = strings.ToLower(u.Host)
	return strings.TrimRight(u.String(), "/"), nil
}

func parseTimeout(text string) (time.Duration, error) {
	words := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if _, err := strconv.ParseFloat(words, 64); err == nil {
		words += "s"
	}
	timeout, err := time.ParseDuration(words)
	if err != nil || timeout < minTimeout || timeout > maxTimeout {
		return 0, fmt.Errorf("%w %q for timeout: use a time from 1s to 1h, such as 30s", file.ErrInvalid, text)
	}
	return timeout, nil
}
