using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link.Probing;

/// <summary>Finds each transmitter's time and carrier over the air.</summary>
internal sealed class Acquisition(BenchControl control)
{
    // After this long, crystals that run free may have drifted out of the prefix.
    private const double TrackLifeS = 20;
    private const double RestoredTrackLifeS = 1;
    private const double SameClockS = 0.01;
    private const double SameDelaySamples = 2.5;
    private const double SameCfoHz = 40;
    private const int OtherPatterns = 3;

    // A turn-on that outlasts a probe is found in steps.
    private const int MostTurnOnSteps = 3;
    private const double MostShortfallLeft = 0.75;
    private readonly RadioLink _link = control.Link;

    /// <summary>Each transmitter's probe in the last acquisition.</summary>
    public Probe[] Probes { get; private set; } = [];

    /// <summary>Whether the radios have been silent for so long that their tracks may be lost.</summary>
    public bool IsOverdue => !_link.Radios.SharesClock && _link.PresentTracks.Min(AgeS) > TrackLifeS;

    /// <summary>Tracks from another process hold only if the radios have run on since.</summary>
    public bool HaveRunOn => _link.Tracks is [] || _link.Radios.Present.All(index => HasRunOn(index, _link.Tracks[index]));

    /// <summary>
    /// Probes every transmitter, and returns the tracks that follow from that and from those that are known, if any.
    /// </summary>
    public TransmitterTrack[] Run(TransmitterTrack[] known, CancellationToken cancellation)
    {
        Probes = ProbeAll(cancellation);
        // Gains are for the bench, and not for what the pattern in place makes of it.
        Probe[][] Survey() => UnderOtherPatterns(() => ProbeEach(cancellation), cancellation);
        if (
            _link.HasGainControl
            && _link.Radios.AreAllPresent
            && GainControl.IsNeeded(Probes, _link.Radios.Gains, known)
            && GainControl.Settle(_link, Survey, cancellation)
        )
        {
            (known, Probes) = ([], ProbeAll(cancellation));
            control.Observer.Log.Warning(
                "The nodes arrive at very unlike levels, node {Weakest} at the lowest. Under gain control, {Changes:l}",
                Probes
                    .MinBy(probe => probe.SignalPower / Units.PowerFromDb(_link.Radios.Gains.TransmitDb[probe.Transmitter]))!
                    .Transmitter,
                GainControl.Describe(_link.Radios) ?? "all gains are back at those of the bench file"
            );
        }

        if (known is [])
        {
            Probes = Array.ConvertAll(Probes, probe => AfterTurnOn(probe, cancellation));
        }

        _link.NoteProbeLevel(Probes.Min(probe => probe.Level));
        return [.. Probes.Select(probe => Adopt(probe, known.ElementAtOrDefault(probe.Transmitter), cancellation))];
    }

    private double AgeS(TransmitterTrack track) => _link.SecondsSince(track.Phase.Ticks);

    private bool HasRunOn(int transmitter, TransmitterTrack track)
    {
        if (!_link.Radios.IsTimed)
        {
            return AgeS(track) is > -SameClockS and < TrackLifeS;
        }

        var expected = track.At(_link.Radios.NowTicks);
        var offsetTicks = _link.Radios.ReadClockOffsetTicks(_link.Radios.RadioOf[transmitter]);
        var differenceS = (offsetTicks - expected.ClockOffsetTicks + expected.DelaySamples) / _link.SampleRateHz;
        // A count that is off may only have slipped, which the sync pilots will show.
        var isSameClock = _link.Radios.MaySlip || Math.Abs(differenceS) < SameClockS;
        return isSameClock && _link.PresentTracks.Min(AgeS) is > -SameClockS and < RestoredTrackLifeS;
    }

    // A slot of its own, and not one of many in flight: all probes are alike, and one far off its time would pass for its neighbour.
    private Probe Take(int transmitter, int effort, CancellationToken cancellation) =>
        _link.Radios.IsPresent(transmitter)
            ? control.Recovery.Attempt(
                "Acquisition",
                () => Probe.Take(_link, transmitter, effort, cancellation),
                cancellation,
                isProbe: true
            )
            : new Probe(transmitter, _link.Radios.NowTicks, 0);

    private Probe[] RepeatUnheard(Probe[] probes, int effort, CancellationToken cancellation) =>
        Array.ConvertAll(probes, probe => probe.IsHeard || probe.IsClipped ? probe : Take(probe.Transmitter, effort, cancellation));

    // Under the pattern in place, with ever longer probes for those that are not heard.
    private Probe[] ProbeEach(CancellationToken cancellation)
    {
        Probe[] probes = [.. Enumerable.Range(0, _link.TransmitterCount).Select(transmitter => Take(transmitter, 0, cancellation))];
        for (var effort = 1; effort <= Probe.MostEffort; effort++)
        {
            probes = RepeatUnheard(probes, effort, cancellation);
        }

        return probes;
    }

    private Probe[] ProbeAll(CancellationToken cancellation)
    {
        var probes = ProbeEach(cancellation);
        // The pattern in place may hold a transmitter in a fade.
        if (control.Board is not null && !_link.Radios.Present.All(transmitter => probes[transmitter].IsHeard))
        {
            UnderOtherPatterns(() => probes = RepeatUnheard(probes, Probe.MostEffort, cancellation), cancellation);
        }

        return probes;
    }

    // Without a board the work is only repeated, which evens out a room that moves.
    private Probe[][] UnderOtherPatterns(Func<Probe[]> work, CancellationToken cancellation)
    {
        var (original, random) = (control.CurrentPattern(cancellation), new SeededRandom(0, "acquisition"));
        var results = new Probe[OtherPatterns][];
        for (var tried = 0; tried < OtherPatterns; tried++)
        {
            control.Show([.. original.Select(_ => (byte)random.NextIndex(control.Board!.StateCount))], cancellation);
            results[tried] = work();
        }

        control.Show(original, cancellation);
        return results;
    }

    // Lengthens the zeros before each burst until the transmitter has settled by the first pilots, and returns its last probe.
    private Probe AfterTurnOn(Probe probe, CancellationToken cancellation)
    {
        int Shortfall(Probe taken) => taken.SettlingSamples - (Framing.FirstPayloadSymbol * _link.Grid.SymbolSamples);
        for (var step = 0; step < MostTurnOnSteps && Shortfall(probe) > 0; step++)
        {
            // A turn-on comes again, and a packet or a person does not.
            var addedSamples = Math.Min(Shortfall(probe), Shortfall(Take(probe.Transmitter, 0, cancellation)));
            if (addedSamples <= 0)
            {
                break;
            }

            _link.TurnOnSamples += addedSamples;
            var later = Take(probe.Transmitter, 0, cancellation);
            // Zeros do nothing for an amplifier that droops or settles once it has a signal.
            if (!later.IsHeard || Shortfall(later) > MostShortfallLeft * addedSamples)
            {
                _link.TurnOnSamples -= addedSamples;
                break;
            }

            control.Observer.Log.Information(
                "Node {Node} turns on slowly, so each transmission begins with {TurnOnUs:F0} us of zeros",
                probe.Transmitter,
                _link.TurnOnSamples / _link.SampleRateHz * 1e6
            );
            probe = later;
        }

        return probe;
    }

    // A track that the probe bears out knows more than the probe. An unheard transmitter is taken to be on time, for the sounding to judge.
    private TransmitterTrack Adopt(Probe probe, TransmitterTrack? known, CancellationToken cancellation)
    {
        if (known is not null && (!probe.IsHeard || Agree(probe, known)))
        {
            // A slip during the earlier probe would have gone into its latency.
            return probe.IsHeard && _link.Radios.MaySlip ? known with { LatencySamples = probe.DelaySamples } : known;
        }

        var track = TransmitterTrack.Start(
            probe,
            _link.Radios.ReceiverTuning.CarrierHz,
            _link.SampleRateHz,
            _link.Radios.SharesClock
        );
        if (known is null)
        {
            return track;
        }

        // It is the same oscillator, wherever its carrier has gone.
        var learnt = known.Phase.Learnt with { ProbedJitter = probe.PhaseVariance };
        track = track with { Phase = track.Phase with { Learnt = learnt } };

        // The probe itself may have left at the wrong time, or the old track was lost to a sample rate that the CFO does not
        // explain. A second probe shows either. On streams a slip could pass for a rate, so that is left to the search for slips.
        if (_link.Radios.HasTimestamps && Take(probe.Transmitter, 0, cancellation) is { IsHeard: true } later)
        {
            if (Agree(later, known))
            {
                return known;
            }

            track = track.WithRateFrom(later);
            if (!track.IsPossibleRate(track.Delay.RatePerS))
            {
                throw Capture.Failed(
                    Invariant($"Two probes of node {probe.Transmitter} disagree about its time."),
                    probe.Transmitter
                );
            }
        }

        control.Observer.Log.Information(
            "Node {Node} was acquired anew, at a CFO of {CfoHz:F0} Hz",
            probe.Transmitter,
            probe.CfoHz
        );
        return track;
    }

    private bool Agree(Probe probe, TransmitterTrack track)
    {
        var expected = track.At(probe.Ticks);
        var lateSamples = probe.DelaySamples - expected.DelaySamples - (probe.ClockOffsetTicks - expected.ClockOffsetTicks);
        return (!_link.Radios.IsTimed || Math.Abs(lateSamples) < SameDelaySamples)
            && Math.Abs(probe.CfoHz - track.CfoHz) < Math.Max(SameCfoHz, 4 * probe.CfoErrorHz)
            && AgeS(track) < TrackLifeS;
    }
}
