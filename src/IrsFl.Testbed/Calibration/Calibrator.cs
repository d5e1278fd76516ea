using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Calibration;

/// <summary>Sweeps the board and fits the channel model, from received samples alone.</summary>
internal sealed class Calibrator
{
    private const int ReferenceCandidates = 8;
    private const int MinReferences = 16;
    private readonly BenchControl _control;
    private readonly CalibrationSettings _settings;
    private readonly SweepDesign _design;
    private readonly ElementStates? _states;
    private readonly double[] _frequenciesHz;

    public Calibrator(BenchControl control, ElementProfile? profile, CalibrationSettings settings, bool isSimulated)
    {
        (_control, _settings) = (control, settings);
        var (link, board) = (control.Link, control.Board);
        _frequenciesHz = [.. link.Grid.OffsetsHz(link.SampleRateHz).Select(offset => link.ReceiverTuning.CarrierHz + offset)];
        if (board is not null && board.StateCount != profile!.States.Count)
        {
            throw new InvalidInputException(
                Invariant($"irs.profile has {profile.States.Count} states, but the board's elements have {board.StateCount}.")
            );
        }

        if ((long)link.NodeCount * _frequenciesHz.Length * (board?.ElementCount ?? 0) > ChannelSet.MaxCascadeEntries)
        {
            throw new InvalidInputException(
                Invariant($"Nodes x subcarriers x elements is past the limit of {ChannelSet.MaxCascadeEntries}.")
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
            link.ReceiverTuning.CarrierHz,
            link.SampleRateHz,
            link.Grid.FftSize,
            link.Grid.SubcarrierCount,
            board is null ? "none" : $"{board.Model} {board.Serial}".Trim(),
            board?.Rows ?? 0,
            board?.Columns ?? 0,
            board?.StateCount ?? 0,
            [.. link.NodeRadios.Select(radio => $"{radio.Model} {radio.Serial}".Trim())],
            $"{link.ReceiverRadio.Model} {link.ReceiverRadio.Serial}".Trim(),
            Invariant(
                $"transmit gain {link.NodeTunings[0].GainDb:F1} dB, receive gain {link.ReceiverTuning.GainDb:F1} dB, {-2 * Units.ToDb(link.NominalAmplitude):F1} dB back-off"
            )
        );
    }

    public BenchIdentity Identity { get; }

    public ChannelFile Run(long seed, CancellationToken cancellation)
    {
        var random = new SeededRandom(seed, "calibration patterns");
        byte[][] RandomPatterns(int count) => [.. Enumerable.Range(0, count).Select(_ => _design.RandomPattern(random))];
        var reference = ChooseReference(RandomPatterns(ReferenceCandidates), cancellation);
        var checks = RandomPatterns(_settings.CheckPatterns);
        byte[][] patterns =
        [
            .. Enumerable.Range(0, _design.PatternCount).Select(_design.Pattern),
            .. checks,
            new byte[_design.Groups.Length],
        ];
        var every = Math.Clamp(patterns.Length / MinReferences, 1, _settings.ReferenceEvery);
        byte[][] sequence = [reference, .. patterns.Chunk(every).SelectMany(run => run.Append(reference))];
        var byIsReference = Measure(sequence, _control.Observer, cancellation)
            .Index()
            .ToLookup(pair => pair.Index % (every + 1) == 0 || pair.Index == sequence.Length - 1, pair => pair.Item);
        var drift = new DriftTrack([.. byIsReference[true]], _control.Link);
        Sounding[] measured = [.. byIsReference[false]];
        var (model, mean) = _design.Fit(
            [
                .. measured
                    .Take(_design.PatternCount)
                    .Select(sounding => _settings.DriftCorrection ? drift.Correct(sounding) : sounding.Channels),
            ],
            _control.Link.NodeCount
        );

        var selfCheck = new SelfCheck(
            model,
            _design,
            [
                .. checks.Select(
                    (pattern, i) =>
                        (
                            _states is null ? model.Direct : model.Effective(_states, pattern),
                            drift.Correct(measured[_design.PatternCount + i])
                        )
                ),
            ]
        );
        var noisePower = measured.Average(sounding => sounding.NoisePower);
        var estimateNoisePower = measured.Average(sounding => sounding.EstimateNoisePower);
        NodeQuality[] nodes =
        [
            .. Enumerable
                .Range(0, model.NodeCount)
                .Select(node => new NodeQuality(
                    Units.ToDb((measured.Average(sounding => sounding.MeanPower(node)) - estimateNoisePower) / noisePower),
                    1e9
                        * SelfCheck.DelaySpreadS(
                            mean.AsSpan(node * model.SubcarrierCount, model.SubcarrierCount),
                            _frequenciesHz,
                            estimateNoisePower / _design.PatternCount
                        ),
                    selfCheck.ErrorDb(node),
                    drift.Stability(node).JitterDeg,
                    drift.Stability(node).WanderDegPerRootS
                )),
        ];
        var (elementSnrDb, dead) = selfCheck.FindDeadElements(_states, Identity.IrsColumns);
        var quality = new CalibrationQuality(
            selfCheck.ErrorDb(),
            ReferenceCandidates + sequence.Length,
            drift.TimesS[^1] - drift.TimesS[0],
            elementSnrDb,
            dead is not null,
            nodes,
            new JsonTensor([drift.TimesS.Length], [.. drift.TimesS.Select(time => time - drift.TimesS[0])]),
            new JsonTensor(
                [model.NodeCount, drift.TimesS.Length],
                [.. drift.PhasesRadians.SelectMany(phases => phases).Select(double.RadiansToDegrees)]
            )
        );
        _control.Observer.Log.Information(
            "Calibrated with {Patterns} patterns in {DurationS:F1} s; error on unseen patterns {ErrorDb:F1} dB",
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
                JsonTensor.Of(drift.Correct(measured[^1]), model.NodeCount, model.SubcarrierCount),
                quality
            ),
        };
    }

    // Drift is read from the reference, so no node may be in a fade there.
    private byte[] ChooseReference(byte[][] candidates, CancellationToken cancellation)
    {
        var soundings = Measure(candidates, Observer.Silent, cancellation);
        var nodes = Enumerable.Range(0, _control.Link.NodeCount).ToArray();
        if (nodes.Where(node => !soundings.Any(sounding => sounding.Hears(node))).ToArray() is [var unheard, ..])
        {
            throw _control.Explain(
                "Calibration failed",
                Capture.Failed(Invariant($"The pilots of node {unheard} were not heard.")),
                cancellation
            );
        }

        double[] typical = [.. nodes.Select(node => soundings.Average(sounding => sounding.MeanPower(node)))];
        return candidates.Zip(soundings).MaxBy(pair => nodes.Min(node => pair.Second.MeanPower(node) / typical[node])).First;
    }

    private Sounding[] Measure(byte[][] patterns, Observer observer, CancellationToken cancellation)
    {
        var soundings = new Sounding[patterns.Length];
        var repeatsLeft = patterns.Length;
        for (var index = 0; index < patterns.Length; index++)
        {
            var lossesBefore = _control.PatternLossCount;
            soundings[index] = _control.Attempt(
                "Calibration",
                () =>
                {
                    _control.Show(patterns[index], cancellation);
                    var sounding = _control.Sound("calibration", cancellation);
                    // A missing node is in a fade or missed its burst; only a second look tells which.
                    return Enumerable.Range(0, _control.Link.NodeCount).All(sounding.Hears)
                        ? sounding
                        : _control.Sound("calibration", cancellation);
                },
                cancellation
            );
            observer.Progress("calibrating", index + 1, patterns.Length, "");
            if (_control.PatternLossCount != lossesBefore && index > 0 && repeatsLeft-- > 0)
            {
                // The board may have restarted during the pattern before.
                index -= 2;
            }
        }

        return soundings;
    }
}
