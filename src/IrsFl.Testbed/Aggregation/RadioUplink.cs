using System.Numerics;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>What carries over from round to round, apart from the calibration.</summary>
internal sealed record RadioUplinkState(byte[]? Pattern, double? ModelMismatch, double Level, double LeadGrowth);

/// <summary>One round over radios: calibrate if need be, plan, sound, send and check.</summary>
internal sealed class RadioUplink(
    BenchControl control,
    Calibrator calibrator,
    Weighting weighting,
    AggregationSettings settings,
    double changeThresholdDb,
    long seed
) : IUplink
{
    private const int EntriesPerCell = 2;

    // A model that was poor from the start, say for a wrong profile, is no reason to calibrate in every round.
    private const double MismatchGrowthForChange = 4;
    private readonly RadioLink _link = control.Link;
    private readonly BurstBuilder _builder = new(control.Link, weighting, control.ToleranceRadians);
    private Planner? _planner;
    private byte[]? _pattern;
    private double? _modelMismatch;

    public event Action<ChannelFile>? Calibrated;

    public BenchControl Control => control;

    public ChannelFile? Calibration { get; private set; }

    public PlannedRound? LastPlanned { get; private set; }

    public RadioUplinkState State
    {
        get => new(_pattern, _modelMismatch, _link.Level, _link.LeadGrowth);
        set => (_pattern, _modelMismatch, _link.Level, _link.LeadGrowth) = value;
    }

    private Measurement Measurement => Calibration!.Measurement!;

    /// <summary>Uses a stored calibration, if it was made on this bench.</summary>
    public void Adopt(ChannelFile calibration, string name)
    {
        var measurement = calibration.Measurement
            ?? throw new InvalidInputException($"{name}: these channels are not a calibration; make one with 'irsfl calibrate'.");
        if (measurement.Bench.DifferencesFrom(calibrator.Identity).ToArray() is [_, ..] differences)
        {
            throw new InvalidInputException($"{name}: this calibration is for another bench: {string.Join("; ", differences)}.");
        }

        (Calibration, _planner, _pattern, _modelMismatch) = (
            calibration,
            new Planner(calibration.Channels, calibration.Surface),
            null,
            0
        );
    }

    public ChannelFile Calibrate(CancellationToken cancellation)
    {
        var calibration = calibrator.Run(seed, cancellation);
        Adopt(calibration, "The calibration");
        _modelMismatch = null;
        Calibrated?.Invoke(calibration);
        return calibration;
    }

    /// <summary>Sets the board to the pattern of the state that was restored.</summary>
    public void RestoreBoard(CancellationToken cancellation) =>
        control.Attempt(
            "Setting the board",
            () =>
            {
                control.Show(
                    _pattern?.Length == control.Board?.ElementCount ? _pattern ?? [] : new byte[control.Board?.ElementCount ?? 0],
                    cancellation
                );
                return true;
            },
            cancellation
        );

    public Delivery Deliver(GradientBatch batch, double[] mean, CancellationToken cancellation)
    {
        if (batch.IsConstant)
        {
            return Delivery.WithoutAir(batch, batch.FairShares, mean);
        }

        var retriesBefore = control.RetryCount;
        Calibration ??= Calibrate(cancellation);
        var (sounding, change) = PlanAndSound(batch, cancellation);
        if (change is not null)
        {
            control.Observer.Log.Warning(
                "Round {Round}: the room has changed ({Change:l}), so the bench is calibrated again",
                batch.Round,
                change
            );
            Calibrate(cancellation);
            (sounding, _) = PlanAndSound(batch, cancellation);
        }

        var powers = PowersOutsideNulls(batch, [.. sounding.Channels.Select(channel => channel.Power())]);
        var shares = weighting
            .Choose(batch, WeightRule.Costs(sounding.Channels, powers, _link.NodeCount), sounding.NoisePower / EntriesPerCell)
            .Shares;
        var gainDb = control.Board is null ? 0 : weighting.GainDb(batch, powers, sounding.Channels, LastPlanned!.Without);
        var delivery = SendAll(
            batch,
            new Delivery(shares, 0, gainDb) { Soundings = 1, SideValues = GradientBatch.StatisticCount },
            sounding,
            mean,
            cancellation
        );
        return delivery with { Retries = control.RetryCount - retriesBefore, Recalibrated = change is not null };
    }

    private double[] PowersOutsideNulls(GradientBatch batch, double[] linkPowers)
    {
        var count = _link.Grid.SubcarrierCount;
        var usable = BurstBuilder.UsableSubcarriers(linkPowers, count, node => batch.Variances[node] > 0).ToHashSet();
        return [.. batch.EvenPowers(count, EntriesPerCell).Select((power, link) => usable.Contains(link % count) ? power : 0)];
    }

    private (Sounding Sounding, string? Change) PlanAndSound(GradientBatch batch, CancellationToken cancellation)
    {
        var (model, states) = (Calibration!.Channels, Calibration.Surface.States);
        var warmStart =
            _pattern is null || states is null ? null : new Plan { States = _pattern, Phases = new double[_pattern.Length] };
        var (options, plan) = weighting.PlanSurface(
            _planner!,
            batch,
            PowersOutsideNulls(batch, _planner!.LinkPowers),
            null,
            warmStart,
            cancellation
        );
        _pattern = [.. plan.States ?? []];
        var predicted = states is null ? model.Direct : model.Effective(states, _pattern);
        var without = Measurement.StateZero.AsComplex("stateZero", "K x N", -1, -1);
        LastPlanned = new PlannedRound(_planner, options, plan, predicted, without, Measurement.NoisePower);
        var (sounding, worst) = control.Attempt(
            Invariant($"Round {batch.Round}"),
            () =>
            {
                var sounding = Sound(batch, cancellation);
                var worst = Enumerable
                    .Range(0, model.NodeCount)
                    .Select(node => (Node: node, Mismatch: Mismatch(sounding, predicted, node)))
                    .MaxBy(node => node.Mismatch);
                if (IsChange(worst.Mismatch))
                {
                    // A board that has just restarted looks like a new room.
                    control.Confirm(cancellation);
                }

                return (sounding, worst);
            },
            cancellation
        );
        var change = IsChange(worst.Mismatch)
            ? Invariant($"node {worst.Node} differs from the model by {Units.ToDb(worst.Mismatch):F1} dB")
            : null;
        _modelMismatch ??= worst.Mismatch;
        LastPlanned = LastPlanned with { With = sounding.Channels };
        return (sounding, change);
    }

    private bool IsChange(double mismatch) =>
        control.Board is not null
        && _modelMismatch is { } atFirst
        && mismatch > Math.Max(Units.PowerFromDb(changeThresholdDb), MismatchGrowthForChange * atFirst);

    // Magnitudes only: a retune or restart changes phase and delay, but not what the plan depends on.
    private double Mismatch(Sounding sounding, Complex[] predicted, int node)
    {
        var count = _link.Grid.SubcarrierCount;
        var links = Enumerable.Range(node * count, count).ToArray();
        var error = links.Average(link => Math.Pow(sounding.Channels[link].Magnitude - predicted[link].Magnitude, 2));
        var typicalPower = Measurement.NoisePower * Units.PowerFromDb(Measurement.Quality.Nodes[node].SnrDb);
        return Math.Max(0, error - (2 * sounding.EstimateNoisePower))
            / double.MaxNumber(links.Average(link => predicted[link].Power()), typicalPower);
    }

    private Sounding Sound(GradientBatch batch, CancellationToken cancellation)
    {
        control.Show(_pattern!, cancellation);
        control.Confirm(cancellation);
        var sounding = control.Sound("sounding", cancellation);
        for (var node = 0; node < _link.NodeCount; node++)
        {
            // Only a node that the plan has left out, and in a fade, may go unheard.
            var isLeftOut =
                LastPlanned!.Plan.Weights[node] == 0
                && Units.Energy(LastPlanned.With.AsSpan(node * sounding.Of(node).Length, sounding.Of(node).Length))
                    < 10 * sounding.Of(node).Length * sounding.EstimateNoisePower;
            if (batch.Variances[node] > 0 && !isLeftOut && !sounding.Hears(node))
            {
                throw Capture.Failed(Invariant($"The pilots of node {node} were not heard."));
            }
        }

        return sounding;
    }

    private Delivery SendAll(
        GradientBatch batch,
        Delivery delivery,
        Sounding? sounding,
        double[] mean,
        CancellationToken cancellation
    )
    {
        // Equalisers last until the wander that the calibration measured has used up the budget.
        var wanderRate = Measurement.Quality.Nodes.Average(node => Math.Pow(node.WanderDegPerRootS, 2));
        var lifetimeS = settings.DriftBudgetDeg * settings.DriftBudgetDeg / wanderRate;
        var symbolS = _link.Grid.SymbolSamples / _link.SampleRateHz;
        // A burst shorter than the wait before it would save little drift and cost many soundings.
        var maxSymbols = (int)
            Math.Clamp(Math.Max(lifetimeS - _link.LeadTimeS, _link.LeadTimeS) / symbolS, 1, settings.MaxBurstSymbols);
        for (var sent = 0; sent < batch.Length;)
        {
            sent += control.Attempt(
                Invariant($"Round {batch.Round}"),
                () =>
                {
                    if (
                        sounding is null
                        || (
                            sent > 0
                            && ((_link.NextStartTicks - sounding.StartTicks) / _link.SampleRateHz) + (maxSymbols * symbolS)
                                > lifetimeS
                        )
                    )
                    {
                        (sounding, delivery) = (Sound(batch, cancellation), delivery with { Soundings = delivery.Soundings + 1 });
                    }

                    // Unless this burst passes, and passes well, the next one is sounded anew.
                    (var used, sounding) = (sounding, null);
                    var burst = _builder.Build(batch, delivery.Shares, used, sent, maxSymbols);
                    var (noisePower, driftRadians) = burst.Receive(
                        _link.Exchange("data", burst, cancellation),
                        _link.Grid,
                        _builder.Interleaver,
                        mean
                    );
                    sounding = driftRadians < control.ToleranceRadians / 3 ? used : null;
                    var noiseEnergy = Math.Pow(burst.ReceiveFactor, 2) * noisePower / EntriesPerCell * burst.EntryCount;
                    var sideValues = weighting.SideValues(burst.Subcarriers.Length, _builder.Interleaver.GroupLength);
                    delivery = delivery with
                    {
                        NoiseEnergy = delivery.NoiseEnergy + noiseEnergy,
                        Bursts = delivery.Bursts + 1,
                        SideValues = delivery.SideValues + sideValues,
                    };
                    return burst.EntryCount;
                },
                cancellation
            );
            if (sent < batch.Length)
            {
                control.Observer.Progress("sending", sent, batch.Length, "");
            }
        }

        return delivery;
    }
}
