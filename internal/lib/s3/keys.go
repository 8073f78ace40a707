package s3

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gopkg.in/ini.v1"
)

// maxFileLen is the longest credentials file.
const maxFileLen = 1 << 20

// Keys sign requests. They are never printed.
type Keys struct {
	ID, Secret string
	Token      string // of temporary keys
}

// Format implements [fmt.Formatter].
func (Keys) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(keys)") }

// Check returns what is wrong with the form of keys, if anything.
func (k Keys) Check() error {
	switch {
	case k.ID == "":
		return errors.New("the access key ID is missing")
	case k.Secret == "":
		return errors.New("the secret access key is missing")
	case strings.ContainsFunc(k.ID+k.Token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("the access key ID or the token has a space, or a character that is not ASCII")
	}
	return nil
}

// ReadKeys reads a profile of a credentials file in the format of the AWS tools.
// Its errors quote nothing of the file.
func ReadKeys(path, profile string) (Keys, error) {
	f, err := os.Open(path)
	if err != nil {
		return Keys{}, err
	}
	defer func() { _ = f.Close() }()
	text, err := io.ReadAll(transform.NewReader(io.LimitReader(f, maxFileLen), unicode.BOMOverride(unicode.UTF8.NewDecoder())))
	if err != nil {
		return Keys{}, err
	}
	keys, err := parseKeys(text, profile)
	if err != nil {
		return Keys{}, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

func parseKeys(text []byte, profile string) (Keys, error) {
	options := ini.LoadOptions{InsensitiveKeys: true, SpaceBeforeInlineComment: true, IgnoreContinuation: true, SkipUnrecognizableLines: true}
	parsed, err := ini.LoadSources(options, bytes.ReplaceAll(text, []byte("\r"), []byte("\n")))
	if err != nil {
		return Keys{}, errors.New("it is not a credentials file")
	}
	for _, section := range parsed.Sections() {
		name := strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(section.Name()), "profile "))
		// Lines above the first heading fall in a section DEFAULT.
		if strings.EqualFold(name, profile) && len(section.Keys()) > 0 {
			value := func(key string) string { return section.Key(key).Value() }
			keys := Keys{value("aws_access_key_id"), value("aws_secret_access_key"), value("aws_session_token")}
			if err := keys.Check(); err != nil {
				return Keys{}, fmt.Errorf("in profile [%s], %w", profile, err)
			}
			return keys, nil
		}
	}
	return Keys{}, fmt.Errorf("it has no profile [%s]", profile)
}
