package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestTheDemoShowsFlashAtWorkUnderParity(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	script, err := filepath.Abs("demo.sh")
	must(t, err)
	output := noPool(t).run("bash", script, os.Getenv(binaryVariable))
	for _, line := range []string{
		`compiler +survives the loss of any one device; from flash: .+`,
		`archive\.tar +survives the loss of any one device; from flash: .+`,
		`first time +\d+ ms .+`,
		`after a restart +\d+ ms +from flash: \d+% \(1\d(\.\d+)? MiB of .+\)`,
		`.+ parity:3\+1 +disk.+ \(cached on ssd\) .+`,
		`Both files read back unchanged\.`,
	} {
		if !regexp.MustCompile(`(?m)^` + line + `$`).MatchString(output) {
			t.Errorf("no line matches %q in:\n%s", line, output)
		}
	}
}
