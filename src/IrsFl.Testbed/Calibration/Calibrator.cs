using System.Numerics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Calibration;

/// <summary>Sweeps the board and fits the channel model, from received samples alone.</summary>
internal sealed class Calibrator
{
    /// <summary>
    /// Soundings between calibrations are few, and not averaged, so their pilots are this much longer than a sweep's.
    /// </summary>
    public const int UpdatePilotGrowth = 4;

    private const int ReferenceCandidates = 8;

    // Each takes as long as 20 steps of the scan.
    private const int ScanReferenceCandidates = 4;
    private readonly BenchControl _control;
    private readonly CalibrationSettings _settings;
    private readonly SweepDesign _design;
    private readonly ElementStates? _states;
    private readonly double[] _frequenciesHz;

    public Calibrator(BenchControl control, ElementProfile? profile, CalibrationSettings settings, bool isSimulated)
    {
        (_control, _settings) = (control, settings);
        var (link, radios, board) = (control.Link, control.Link.Radios, control.Board);
        _frequenciesHz = [.. link.Grid.OffsetsHz(link.SampleRateHz).Select(offset => radios.ReceiverTuning.CarrierHz + offset)];
        if (board is not null && board.StateCount != profile!.States.Count)
        {
            throw new InvalidInputException(
                Invariant($"irs.profile has {profile.States.Count} states, but the board's elements have {board.StateCount}.")
            );
        }

        if ((long)link.TransmitterCount * link.CellsPerSymbol * (board?.ElementCount ?? 0) > ChannelSet.MaxCascadeEntries)
        {
            throw new InvalidInputException(
                Invariant($"Nodes x subcarriers x antennas x elements is past the limit of {ChannelSet.MaxCascadeEntries}.")
            );
        }

        if (settings.Method is CalibrationMethod.Coherent or CalibrationMethod.Scan && !CanFollowPhase)
        {
            throw new InvalidInputException(
                "calibration.method: without timestamps, a phase cannot be followed through a sweep; use auto or blind."
            );
        }

        if (settings.Method == CalibrationMethod.Scan && control.ScanLimits is null)
        {
            throw new InvalidInputException(
                "calibration.method: only a single link board whose firmware says so can scan, or a simulated one with simulation.board_scans."
            );
        }

        _states = board is null
            ? null
            : ElementStates.Tabulate(board.StateCount, _frequenciesHz.Length, (state, j) =>
                profile!.States[state].At(_frequenciesHz[j])
            );
        _design = new SweepDesign(board, _states, settings);
        Identity = new BenchIdentity(
            isSimulated,
            radios.ReceiverTuning.CarrierHz,
            link.SampleRateHz,
            link.Grid.FftSize,
            link.Grid.SubcarrierCount,
            board is null ? "none" : $"{board.Model} {board.Serial}".Trim(),
            board?.Rows ?? 0,
            board?.Columns ?? 0,
            board?.StateCount ?? 0,
            [.. radios.TransmitterRadios.Select(radio => $"{radio.Model} {radio.Serial}".Trim())],
            $"{radios.Receiver.Description.Model} {radios.Receiver.Description.Serial}".Trim(),
            BenchIdentity.DescribeLevels(
                radios.TransmitterTunings[0].GainDb,
                radios.ReceiverTuning.GainDb,
                -2 * Units.ToDb(link.NominalAmplitude)
            )
        )
        {
            ReceiveChannels = link.AntennaCount > 1 ? radios.ReceiveChannels : null,
        };
    }

    public BenchIdentity Identity { get; }

    // On continuous streams, each slip would leave a gap between two references that no phase can be followed across.
    private bool CanFollowPhase => _control.Link.Radios.HasTimestamps;

    public ChannelFile Run(long seed, CancellationToken cancellation)
    {
        var calibration = Sweep(_settings.Method, seed, cancellation);
        // A phase that jumps between two references spoils the patterns between them, and does nothing to a blind sweep.
        var quality = calibration.Measurement!.Quality;
        if (
            _states is null
            || _settings is not { Method: CalibrationMethod.Auto, DriftCorrection: true }
            || quality is not { IsPoorBeyondNoise: true, RoomChangePerS: 0, Method: not "blind" }
        )
        {
            return calibration;
        }

        _control.Observer.Log.Warning(
            "The {Method:l} sweep left an error of {ErrorDb:F1} dB on unseen patterns, so a blind one follows",
            quality.Method,
            quality.PredictionErrorDb
        );
        var blind = Sweep(CalibrationMethod.Blind, seed, cancellation);
        return blind.Measurement!.Quality.IsPoor ? calibration : blind;
    }

    /// <summary>Sounds a few patterns between calibrations. The tracks are left as they are.</summary>
    public Sounding[] Sound(byte[][] patterns, CalibrationQuality last, CancellationToken cancellation)
    {
        var sounder = new PatternSounder(_control, cancellation);
        sounder.Expect(Units.PowerFromDb(last.Nodes.Min(node => node.SnrDb)), UpdatePilotGrowth);
        return sounder.Measure(patterns, _ => false, Observer.Silent);
    }

    private ChannelFile Sweep(CalibrationMethod method, long seed, CancellationToken cancellation)
    {
        var random = new SeededRandom(seed, "calibration patterns");
        byte[][] RandomPatterns(int count) => [.. Enumerable.Range(0, count).Select(_ => _design.RandomPattern(random))];
        var mayScan =
            method is CalibrationMethod.Auto or CalibrationMethod.Scan
            && _control.ScanLimits is not null
            && CanFollowPhase;
        var candidates = RandomPatterns(mayScan ? ScanReferenceCandidates : ReferenceCandidates);
        var sounder = new PatternSounder(_control, cancellation);
        var survey = sounder.Survey(candidates);
        var reference = CoherentSweep.ChooseReference(candidates, survey);
        var scan = new ScanSweep(_control, _design, _settings, cancellation);
        var sweep = mayScan ? TryScan(scan, reference, sounder.SymbolCount) : null;
        var drift = sweep?.Drift;
        if (sweep is null)
        {
            (sweep, drift) = SetEachPattern(
                method,
                sounder,
                reference,
                RandomPatterns(_settings.CheckPatterns),
                seed,
                cancellation
            );
        }

        var durationS = _control.Link.SecondsSince(survey.Min(sounding => sounding.Ticks));
        return Assess(sweep, drift, sounder.PatternCount + scan.PatternCount, durationS);
    }

    private SweepResult? TryScan(ScanSweep scan, byte[] reference, int minSymbols)
    {
        try
        {
            return scan.Run(reference, _control.Csi.SymbolsFor(minSymbols));
        }
        catch (DeviceFaultException fault) when (fault.IsTransient && _settings.Method == CalibrationMethod.Auto)
        {
            _control.Observer.Log.Warning(
                "The patterns are set one by one, since the board's scan did not serve: {Cause:l}",
                fault.Message
            );
            return null;
        }
    }

    // Also returns what is known of the oscillators, which after a blind sweep is only what the trial showed.
    private (SweepResult Sweep, DriftTrack? Drift) SetEachPattern(
        CalibrationMethod method,
        PatternSounder sounder,
        byte[] reference,
        byte[][] checks,
        long seed,
        CancellationToken cancellation
    )
    {
        var coherent = new CoherentSweep(_control, _design, _settings, sounder);
        var trial = _control.Link.Radios.IsTimed ? coherent.Watch(reference) : null;
        var isCoherent = method switch
        {
            CalibrationMethod.Blind => false,
            CalibrationMethod.Coherent => true,
            _ => CanFollowPhase && (!_settings.DriftCorrection || coherent.CanFollow(trial!)),
        };
        var sweep = isCoherent
            ? coherent.Run(reference, trial!, checks)
            : new BlindSweep(_control, _design, _states, sounder).Run(checks, seed, cancellation);
        return (sweep, sweep.Drift ?? trial);
    }

    private ChannelFile Assess(SweepResult sweep, DriftTrack? drift, int patternCount, double durationS)
    {
        var model = sweep.Model;
        var checks = sweep.Checks.Select(check => (_design.Predict(model, check.Pattern), check.Channels));
        var selfCheck = new SelfCheck(model, _design.GroupCount, sweep.Averaging, [.. checks]);
        var noisePower = sweep.Soundings.Average(sounding => sounding.NoisePower);
        var (elementSnrDb, dead) = selfCheck.FindDeadElements(_states, Identity.IrsColumns);
        var shares = _states is null ? null : SurfaceShare.Of(sweep.Soundings, _design.GroupCount);
        double[] timesS = drift?.TimesS ?? [];
        double[] phasesDeg = [.. (drift?.PhasesRadians ?? []).SelectMany(phases => phases).Select(double.RadiansToDegrees)];
        var quality = new CalibrationQuality(
            selfCheck.ErrorDb(),
            patternCount,
            durationS,
            elementSnrDb,
            dead is not null,
            [
                .. Enumerable
                    .Range(0, model.NodeCount)
                    .Select(node =>
                        AssessNode(sweep, node, noisePower, selfCheck.ErrorDb(node)) with
                        {
                            SurfaceShare = shares?[node],
                        }
                    ),
            ],
            new JsonTensor([timesS.Length], timesS),
            new JsonTensor([model.NodeCount, timesS.Length], phasesDeg)
        )
        {
            Method = sweep.Kind.ToString().ToLowerInvariant(),
            Antennas = AntennaLevel.Of(_control.Link, sweep.Soundings),
            RoomChangePerS = drift?.RoomChangePerS ?? 0,
            NoiseErrorDb = Units.ToDb(Enumerable.Range(0, model.NodeCount).Average(node => NoiseShare(sweep, node))),
        };
        _control.Observer.Log.Information(
            "Calibrated ({Method:l}) with {Patterns} patterns in {DurationS:F1} s; error on unseen patterns {ErrorDb:F1} dB",
            quality.Method,
            quality.PatternCount,
            quality.DurationS,
            quality.PredictionErrorDb
        );
        var surface = new Surface
        {
            States = _states,
            Groups = _design.GroupCount < model.ElementCount ? _design.Groups : null,
            DeadElements = dead ?? [],
        };
        return new ChannelFile(model, surface)
        {
            Measurement = new Measurement(
                DateTime.UtcNow,
                Identity,
                new JsonTensor([_frequenciesHz.Length], _frequenciesHz),
                noisePower,
                JsonTensor.Of(sweep.StateZero, model.DirectShape),
                quality
            )
            {
                Gains = _control.Link.Radios.Gains is var gains && gains.TransmitDb.Min() < 0 ? gains : null,
            },
        };
    }

    // A check meets a sounding's noise twice: its own, and about as much again in the fit.
    private static double NoiseShare(SweepResult sweep, int node) =>
        2
        * sweep.Soundings.Average(sounding => sounding.Transmitters[node].ErrorPower)
        / sweep.Soundings.Average(sounding => sounding.Transmitters[node].MeanPower);

    private NodeQuality AssessNode(SweepResult sweep, int node, double noisePower, double errorDb)
    {
        var meanPower = sweep.Soundings.Average(sounding => sounding.Transmitters[node].MeanPower);
        var errorPower = sweep.Soundings.Average(sounding => sounding.Transmitters[node].ErrorPower);
        var learnt = _control.Link.Tracks[node].Phase.Noise;
        var (jitterDeg, wander) = sweep.Drift?.Stability(node) ?? (learnt.JitterDeg, learnt.WanderDegPerRootS);
        return new NodeQuality(
            Units.ToDb(Math.Max(meanPower - errorPower, errorPower / 100) / noisePower),
            1e9 * SelfCheck.DelaySpreadS(FixedPaths(sweep.Model, node), _frequenciesHz, errorPower / sweep.Averaging),
            errorDb,
            jitterDeg,
            wander
        );
    }

    // The paths that do not switch: the channel's mean over all patterns, on the clearest antenna.
    private Complex[] FixedPaths(ChannelSet model, int node)
    {
        var paths = model.Direct[(node * model.LinksPerNode)..((node + 1) * model.LinksPerNode)];
        for (var j = 0; j < paths.Length && _states is not null; j++)
        {
            var meanState =
                Enumerable
                    .Range(0, _states.Count)
                    .Aggregate(Complex.Zero, (sum, state) => sum + _states[state, model.SubcarrierOf(j)]) / _states.Count;
            foreach (var path in model.CascadeOf((node * paths.Length) + j))
            {
                paths[j] += path * meanState;
            }
        }

        return [.. Antennas.Clearest(paths, model.AntennaCount)];
    }
}
