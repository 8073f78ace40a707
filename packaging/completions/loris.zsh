#compdef loris
# Completion for loris(1). The program knows its commands, and this asks it.

local -a answer offers
answer=("${(@f)$(${(Q)~words[1]} __complete "${(@Q)words[2,CURRENT-1]}" "${(Q)PREFIX}" 2>/dev/null)}")
case $answer[1] in
files) _files ;;
folders) _files -/ ;;
*)
	offers=("${(@)answer[2,-1]/$'\t'/:}")
	if [[ $offers[1] == */:pool ]]; then
		_describe loris offers -S ''
	else
		_describe loris offers
	fi
	;;
esac
