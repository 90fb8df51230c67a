"""Eight seconds of real video at two rates, with sound, as ffmpeg writes it."""

import subprocess

_INPUT = "-v error -f lavfi -i testsrc2=d=8:s=160x90:r=10 -f lavfi -i sine=d=8:r=22050"
_RUNGS = "-c:v libx264 -preset ultrafast -g 20 -b:v:0 60k -b:v:1 200k -c:a aac -b:a 16k"
_HLS = "-f hls -hls_time 2 -hls_playlist_type vod -master_pl_name master.m3u8"
_DASH = "-map 0 -map 0 -map 1 -f dash -seg_duration 2 -adaptation_sets"
_SETS = "id=0,streams=v id=1,streams=a"
LAYOUTS = {
    "hls": ["-map 0 -map 0 -map 1 -map 1", _HLS, "-var_stream_map", ("v:0,a:0 v:1,a:1",), "v%v/index.m3u8"],
    "hls-fmp4": [
        *("-map 0 -map 0 -map 1", _HLS, "-hls_segment_type fmp4 -var_stream_map"),
        *(("v:0,agroup:a v:1,agroup:a a:0,agroup:a",), "s%v.m3u8"),
    ],
    "hls-alone": ["-map 0 -map 1 -f hls -hls_time 2 -hls_list_size 0", ("my film.m3u8",)],
    "dash": [_DASH, (_SETS,), "film.mpd"],
    "dash-numbered": [_DASH, (_SETS,), "-use_timeline 0 film.mpd"],
    "dash-listed": [_DASH, (_SETS,), "-use_template 0 film.mpd"],
    "dash-and-hls": [_DASH, (_SETS,), "-hls_playlist 1 film.mpd"],
    "dash-one-file": [_DASH, (_SETS,), "-single_file 1 film.mpd"],
    "dash-indexed": [_DASH, (_SETS,), "-single_file 1 -global_sidx 1 film.mpd"],
    "hls-one-file": [
        *("-map 0 -map 0 -map 1", _HLS, "-hls_segment_type fmp4 -hls_flags single_file -var_stream_map"),
        *(("v:0,agroup:a v:1,agroup:a a:0,agroup:a",), "s%v.m3u8"),
    ],
}


def encode(folder, layout):
    folder.mkdir(parents=True)
    words = [
        word
        for part in (_INPUT, _RUNGS, *LAYOUTS[layout])
        for word in (part.split() if isinstance(part, str) else part)
    ]
    subprocess.run(["ffmpeg", *words], cwd=folder, check=True)
    return folder
