using System.Text.Json.Serialization;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation;

/// <summary>What carries over from round to round, apart from the calibration.</summary>
internal sealed record RadioState(byte[]? Pattern, double? ModelMismatch, double Level, double LeadGrowth)
{
    /// <summary>What the link has learnt; null in a checkpoint of version 0.1.0, whose lowered level is not taken over.</summary>
    public ControlState? Control { get; init; }

    public AccessHistory? AccessHistory { get; init; }

    public RoomState? Room { get; init; }

    public ErrorWatch? ErrorWatch { get; init; }

    /// <summary>The plan's combiner, N x M as [re, im] pairs in a row; null for one antenna.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double[]? CombinerParts { get; init; }
}

/// <summary>
/// Rounds over radios: the surface is set, the scheme chooses the shares, and the scheduler carries the gradients.
/// </summary>
internal sealed class RadioUplink(
    BenchControl control,
    SurfaceControl surface,
    LocalNodes nodes,
    TransmitterMap map,
    AggregationSettings settings,
    long seed
) : IUplink
{
    // So many passes are what radios that run free need, and no cause for a warning however few the nodes are.
    private const int UsualPasses = 6;
    private readonly RadioLink _link = control.Link;
    private readonly DataBlocks _blocks = new();
    private AccessHistory _history = new();
    private ErrorWatch _watch = new();
    private Access? _lastAccess;
    private bool _hasNamedBest;
    private bool _hasNamedMaxPasses;

    public BenchControl Control => control;

    public SurfaceControl Surface => surface;

    /// <summary>For a caller's own cells.</summary>
    public CellUplink Cells { get; } = new(control, nodes, map, settings, seed);

    public PlannedRound? LastPlanned =>
        surface.LastPlanned is { } planned ? planned with { NoisePower = planned.NoisePower * settings.NoiseFactor } : null;

    public RadioState State =>
        new(surface.LastPattern, surface.Room?.FirstMismatch, _link.LevelOf("data"), _link.Lead.Growth)
        {
            Control = control.State,
            AccessHistory = _history,
            ErrorWatch = _watch,
            Room = surface.Room?.State,
            CombinerParts = surface.LastCombiner is { } combiner ? Units.PartsOf(combiner.Weights) : null,
        };

    // Of the round so far.
    private double AirTimeS => _link.Account.AirTicks / _link.SampleRateHz;

    private double ClockTimeS => (_link.Radios.ElapsedTicks - _link.Account.StartTicks) / _link.SampleRateHz;

    /// <summary>What anyone who reads the rounds' figures should know of the bench as it stands.</summary>
    public string[] Warnings()
    {
        var ofGains = GainControl.Describe(_link.Radios) is { } changes ? $"Under gain control, {changes}." : null;
        var ofCalibration = surface.Room?.Calibration.Measurement!.Warnings() ?? [];
        return
        [
            .. new[] { _link.Slips.Warning, ofGains }.OfType<string>(),
            .. control.Csi.DeadAntennas.Select(AntennaLevel.Warning),
            .. ofCalibration,
        ];
    }

    /// <summary>Goes on where an earlier process stopped, with the board set as it was.</summary>
    public void Restore(RadioState? state, CancellationToken cancellation)
    {
        var elementCount = control.Board?.ElementCount ?? 0;
        control.ShowWithRetries(state?.Pattern?.Length == elementCount ? state.Pattern : new byte[elementCount], cancellation);
        if (state is not null)
        {
            surface.LastPattern = state.Pattern;
            surface.LastCombiner =
                state.CombinerParts?.Length == 2 * _link.CellsPerSymbol
                    ? new Combiner(RoomState.ChannelsOf(state.CombinerParts), _link.AntennaCount)
                    : null;
            surface.Room?.Restore(state.Room, state.ModelMismatch);
            control.Restore(state.Control ?? control.State, cancellation);
            _history = state.AccessHistory ?? _history;
            _watch = state.ErrorWatch ?? _watch;
        }
    }

    public Delivery Deliver(RoundParties round, double[] mean, CancellationToken cancellation)
    {
        if (settings.Access == Access.Together && !_link.Radios.IsTimed && _link.Slips.Failure is null)
        {
            throw new InvalidInputException(
                "aggregation.access: radios without timestamps send together only with radio.continuous; or use turns or best."
            );
        }

        var retriesBefore = OpenAccount(round.Side);
        double[]? shares = null;
        try
        {
            var delivery = control.WithFallback(() => Send(round, ref shares, mean, cancellation));
            return delivery with { Retries = control.Recovery.RetryCount - retriesBefore };
        }
        finally
        {
            nodes.Hold([]);
        }
    }

    /// <summary>Does a caller's own work on the bench, and says what it cost.</summary>
    public Delivery Measure(Action work)
    {
        var (retriesBefore, burstsBefore) = (OpenAccount(new SideChannel()), Cells.BurstCount);
        work();
        return new Delivery([], double.NaN, double.NaN)
        {
            AirTimeS = AirTimeS,
            ClockTimeS = ClockTimeS,
            Bursts = Cells.BurstCount - burstsBefore,
            Soundings = _link.Account.SoundingCount,
            Retries = control.Recovery.RetryCount - retriesBefore,
        };
    }

    // Returns the retries so far.
    private int OpenAccount(SideChannel side)
    {
        _link.Account = new AirAccount(side) { StartTicks = _link.Radios.ElapsedTicks };
        return control.Recovery.RetryCount;
    }

    // A scheme is asked for its shares once, even if the round starts again.
    private Delivery Send(RoundParties round, ref double[]? shares, double[] mean, CancellationToken cancellation)
    {
        var server = round.Server;
        nodes.Hold(round.Nodes);
        ForgetIfPoor(server.Number);
        var (demand, recalibrated) = surface.Prepare(server, cancellation);
        // Where the access is still open, the shares are chosen as if the nodes will send together.
        var onlyTurns = settings.Access == Access.Turns || _link.MostSenders == 1;
        var channels = surface.Beamformer.CombineChannels(map.ForNodes(control.Csi.Channels), onlyTurns);
        var signalPowers = UsableBand.SignalPowers(server, UsableBand.PowerGains(channels));
        var costs = WeightRule.Costs(channels, signalPowers, server.NodeCount);
        shares ??= server.Weigh(costs, control.Csi.NoisePower * settings.NoiseFactor / UsableBand.EntriesPerCell).Shares;

        var senders = server.Senders(shares);
        var choice = AccessChoice.For(control, settings, server.Scheme, senders.Length, server.Length, _history);
        Announce(choice, server.Number);
        var beforeData = (AirTimeS, ClockTimeS);
        if (choice.Access == Access.Together)
        {
            var transmitters = senders.Select(map.TransmitterOf);
            control.Recovery.Attempt(server.Name, () => control.Csi.Settle(demand, transmitters, cancellation), cancellation);
        }

        // In turns each node has its own combiner, and the common one need not follow.
        var chosen = shares;
        Beamformer Current() => choice.Access == Access.Turns ? surface.Beamformer : surface.Follow(server, chosen);
        var slots = SendGradients(new RoundPlan(server, demand, shares, choice.Access, round.Unit, Current), mean, cancellation);

        var clockTimeS = ClockTimeS;
        var (outcome, errors) = (slots.Outcome, slots.Outcome.Errors);
        Learn(server, choice.Access, senders.Length, outcome);

        // Under the caller's own pattern nothing was calibrated, so there is nothing to compare with.
        var irsGainDb =
            control.Board is null ? 0
            : LastPlanned is { } planned ? server.GainDb(signalPowers, planned.With, planned.Without)
            : double.NaN;
        return new Delivery(shares, errors.Noise + errors.AddedNoise, irsGainDb)
        {
            Access = choice.Access,
            AccessReason = choice.Reason,
            Bursts = slots.BurstCount,
            Soundings = _link.Account.SoundingCount,
            AirTimeS = AirTimeS,
            ClockTimeS = clockTimeS,
            Passes = outcome.SentEntries / mean.Length,
            TurnsAirTimeS = choice.Access == Access.Turns ? AirTimeS : beforeData.AirTimeS + choice.Turns.AirTimeS,
            TurnsClockTimeS = choice.Access == Access.Turns ? clockTimeS : beforeData.ClockTimeS + choice.Turns.ClockTimeS,
            EstimatedNmseDb = Units.ToDb((errors.Total + outcome.BiasEnergy) / outcome.MeanEnergy),
            EstimatedEnergy = outcome.MeanEnergy,
            LeadTimeS = _link.Lead.TimeS,
            MisalignmentEnergy = errors.Misalignment + outcome.BiasEnergy,
            CsiErrorEnergy = errors.CsiError,
            Recalibrated = recalibrated,
        };
    }

    // A segment keeps its length through all its tries. One that was cut before the oscillators' drift was learnt may never pass.
    private GradientSlots SendGradients(RoundPlan plan, double[] mean, CancellationToken cancellation)
    {
        while (true)
        {
            var slots = new GradientSlots(control, settings, _blocks, plan, mean, seed);
            try
            {
                Scheduler.Run(control, plan.Round.Name, slots, cancellation);
                return slots;
            }
            catch (DeviceFaultException fault) when (fault.Fault == DeviceFault.CheckFailed && slots.WereTooLong())
            {
                plan = plan with { MostSymbols = slots.LongestSymbols / 2 };
                _link.Recorder?.RejectAll(fault.Fault);
                control.Observer.Log.Warning("{Cause:l} It starts again with shorter bursts", fault.Message);
            }
        }
    }

    // A baseline that is sent once does not aim at the target, so its error says nothing of the passes that reach it, or of a fault.
    private void Learn(ServerRound round, Access access, int senderCount, Outcome outcome)
    {
        if (round.Scheme.IsSentOnce(settings))
        {
            return;
        }

        var errors = outcome.Errors;
        var passesTogether = access == Access.Together && outcome.GroupEntries > 0 ? outcome.SentEntries / outcome.GroupEntries : 0;
        _history = _history.After(outcome.IndependentEnergy / outcome.IntendedEnergy, passesTogether);
        WarnOfPasses(senderCount, round.Scheme.PassLimit(settings));
        if (round.Scheme.Precoder is not null && passesTogether > 1 && !_hasNamedMaxPasses)
        {
            _hasNamedMaxPasses = true;
            control.Observer.Log.Warning(
                "aggregation.max_passes is {MaxPasses}, so the nodes send their residuals again. "
                    + "Without that key, this scheme is sent once",
                settings.MaxPasses
            );
        }

        _watch = _watch.After(
            Units.ToDb(errors.Total / outcome.IntendedEnergy),
            Units.ToDb(errors.Total / (errors.Noise + errors.AddedNoise)),
            settings.TargetNmseDb
        );
    }

    private void ForgetIfPoor(int round)
    {
        if (_watch.ShouldForget)
        {
            control.Observer.Log.Warning(
                "Round {Round}: the error has been {ExcessDb:F0} dB above the noise for {Count} rounds, so all that was learnt "
                    + "of the nodes' clocks and channels is dropped, and they are acquired anew. If it stays, the radios distort "
                    + "or the room moves",
                round,
                _watch.ExcessDb,
                _watch.PoorRounds
            );
            control.Csi.Forget();
            _watch = _watch.AfterForgetting();
        }
    }

    // Turns take one pass for each sender.
    private void WarnOfPasses(int senderCount, int passLimit)
    {
        var turnPasses = Math.Min(senderCount, _link.TransmitterCount);
        var tooMany = Math.Max(UsualPasses, Math.Min(turnPasses, passLimit - 1));
        if (settings.Access == Access.Together && _history.Passes > tooMany && !_hasNamedBest)
        {
            _hasNamedBest = true;
            control.Observer.Log.Warning(
                "Sending together takes {Passes:F0} passes, since the nodes' phases or channels change from burst to burst; "
                    + "turns would take {Turns}. With aggregation.access = \"best\", the cheaper is chosen",
                _history.Passes,
                turnPasses
            );
        }
    }

    private void Announce(AccessChoice choice, int round)
    {
        if (choice.Access != _lastAccess)
        {
            var how = choice.Access == Access.Turns ? "take turns" : "send together";
            control.Observer.Log.Information("Round {Round}: the nodes {How:l}: {Reason:l}", round, how, choice.Reason);
        }

        _lastAccess = choice.Access;
    }
}
