"""The fields in the blocks of versions 1 and 2, which stored only bytes. Other blocks are f8."""

_VERSION_1 = {
    "clock": """
        tau_max now stamp stamp_time before interval sharing digest run:i8 intervals:i8 unshared:i8
        sparse:i8 replaying:i8 samples:i8 stale:i8 jumps:i8
        """,
    "tracker.stream": """
        tau_max tick origin ticks:i8 now spacing bridge valued gap gap_end heard next_search rival
        rival_lead known:i8 period rate stepped steps:i8 phase tempo focus unrest mass
        belief:f4:9x64 steady strain sector:i8 reliance _:u1:32 entered:f8:16 jitter:f8:16
        best_path:f4:64 moves:u1:128x64 next_lesson lessons match vigour usual_match worst_match
        match_spread doubt locked lost anchor:i8 anchor_changed:i8 zero peak_channel:i8 peak_sign
        fit runner_up past_zero:f8:2 past_period:f8:2 past_lessons:f8:2 lead shown wrapped count
        count_at_lock counted suspect:i8 pending _:u1:8 answer:f8:8
        """,
    "tracker.channels": """
        value seen area total absent:i8 reach noise:f8:2 power:f8:2 trust:f8:2 weight:f8:2
        scale:f8:2 say poise agreement _:u1:40 scaled:f4:2x64 sums:f8:8x2x6 levels:f8:64
        loop:f8:2x64 trail:f8:2x128 references:f8:3x64 history:f8:1024 window:f4:2x256
        """,
    "tracker.state": """
        tau_max scale behind ahead offset now heard place period radius confidence confidences
        likeness slot count:i8 length:i8 match:i8 cycle:i8 status:i8 reason:i8 elapsed_time:i8
        """,
}
_VERSION_2 = {
    "conditioning": """
        repair:i8 reorder:i8 trouble:i8 stale_run:i8 stale_share zero_share rate clock.tau_max
        clock.now clock.stamp clock.stamp_time clock.before clock.interval clock.sharing
        clock.digest clock.run:i8 clock.intervals:i8 clock.unshared:i8 clock.sparse:i8
        clock.replaying:i8 clock.samples:i8 clock.stale:i8 clock.jumps:i8 wraps.offset wraps.span
        wraps.lowest wraps.previous wraps.suspected wraps.agreeing:i8 wraps.behind:i8 wraps.count:i8
        wraps.opening:f8:16 bursts.lasted bursts.interval bursts.share bursts.step bursts.size
        bursts.lag bursts.jitter bursts.owed bursts.held:i8 bursts.fitted:i8 bursts.misfits:i8
        bursts.stalls:i8 bursts.count:i8 late.wait late.until late.released late.shift late.first:i8
        late.waiting:i8 late.count:i8 values.zero_frames:i8 values.level_steps:i8
        values.angle_wraps:i8 values.quaternion_flips:i8 values.hum:i8 values.leading:i8
        values.search.last values.search.sum values.search.pace values.search.amplitude
        values.search.sightings:i8 values.search.channel:i8 values.search.looks:i8
        values.search.resting:i8 values.search.size:i8 values.search.stride:i8
        values.search.taken:i8 values.search.rounds:i8 values.search.changes:f4:256
        """,
    "channels": """
        stamp heard time step last sign offset reach speed finest low high least most first began
        block_end slowed:i8 values:i8 changes.now changes.before changes.lasting ranges.now
        ranges.before ranges.lasting turn wrapped landed way rotating stepped stepped_before pending
        unsettled:i8
        """,
    "hums": """
        residue noise memory unreviewed:i4 tones:i4
        """,
    "tones": """
        real imaginary pace cos sin cot beat memory slip weak
        """,
    "tracker.hypotheses": """
        score.alive:i8 score.evidence score.support score.record score.lead score.usual score.chance
        score.was_lost score.began score.favoured _:u1:48 follower.filter.belief:f4:7x64
        follower.filter.mass follower.filter.phase follower.filter.farthest follower.filter.tempo
        follower.filter.focus _:u1:8 follower.filter.power _:u1:72 follower.timing.entered:f8:16
        follower.timing.jitter:f4:16 follower.timing.irregularity _:u1:8 follower.timing.sector:i8
        _:u1:40 follower.pace.period follower.pace.rate follower.pace.time follower.pace.steps:i8
        _:u1:32 follower.learning.cycles follower.learning.due follower.learning.steps:i8
        follower.learning.signals:i8 follower.learning.tick _:u1:24 follower.match.value
        follower.match.velocity follower.match.size follower.match.covered follower.match.smoothness
        follower.match.independent follower.match.trust follower.match.growth
        """,
    "tracker.stream": """
        history.tau_max history.tau_min history.shortest history.tick history.signals:i8
        history.origin history.ticks:i8 history.now history.spacing history.bridge
        history.first_value history.last_value history.gap history.gap_end _:u1:16 schedule.searched
        schedule.next_search schedule.next_glance schedule.first_cycle schedule.false_starts
        schedule.moving:i8 _:u1:16 choice.chosen:i8 choice.parts:i8 choice.tracking:i8
        choice.reason:i8 choice.locks:i8 choice.unit choice.tenure choice.since choice.lost _:u1:56
        span.onset span.onset_time span.end span.surplus _:u1:32 count.times:f8:32 count.cycles:i8
        shown count.passed count.wrapped count.credited count.held:i8 count.spare count.duration
        count.match _:u1:56 zero.anchor:i8 zero.place zero.moves:i8 zero.peak_channel:i8
        zero.peak_sign zero.baseline_period zero.fit zero.runner_up zero.places:f8:3
        zero.peaks:i2:3x2 _:u1:4 zero.periods:f8:3 zero.uses:f8:3 _:u1:40 answer:f8:11
        """,
    "tracker.channels": """
        history.value history.seen history.area history.base history.memory:f8:4
        history.ticks:f4:1024 known:f4:3x64
        """,
    "tracker.loops": """
        points:f4:64 levels:f4:64 trail:f4:128 sums:f8:4x2x6 base total noise:f8:2 recent:f8:2
        """,
    "tracker.state": """
        tau_max scale behind ahead offset now heard place period radius confidence confidences
        likeness slot count:i8 length:i8 match:i8 cycle:i8 status:i8 reason:i8 elapsed_time:i8
        unevenness fit zero_moves
        """,
}
DESCRIPTIONS = {1: _VERSION_1, 2: _VERSION_2}
