using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Network.Wire;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Federation;

/// <summary>A node's settings: the server's waveform and training, within the limits of the node's own bench file.</summary>
internal static class NodeBench
{
    private static readonly BenchKey[] Shared =
    [
        .. BenchKey.All.Where(key =>
            key.Section is "training" or "network"
            || key.Name is "seed" or "nodes.count" or "radio.continuous"
            || key.Name
                is "radio.carrier_hz"
                    or "radio.sample_rate_hz"
                    or "radio.fft_size"
                    or "radio.prefix_samples"
                    or "radio.subcarriers"
        ),
    ];

    // A node takes these from the server only if it is simulated and has no bench file.
    private static readonly BenchKey[] Levels = [BenchKey.Find("nodes.gain_db"), BenchKey.Find("radio.backoff_db")];

    public static Welcome WelcomeOf(Bench server)
    {
        var settings = server.With().Settings;
        settings.Radio.Continuous = settings.IsContinuous;
        var given = Shared.Concat(Levels).Where(key => key.Format(settings) is not null);
        return new Welcome
        {
            IsSimulated = server.IsSimulated,
            Settings = { given.Select(key => $"{key.Name}={key.Format(settings)}") },
        };
    }

    /// <summary>Refuses at once a node that may not transmit, whatever the server will ask.</summary>
    public static Bench Load(string path, int index)
    {
        var own = Bench.Load(path, [], BenchUse.Node);
        var (radio, nodes) = (own.Settings.Radio, own.Settings.Nodes);
        var problem =
            !own.MayTransmit || (own.Sets("radio.allow_transmit") && !radio.AllowTransmit)
                ? "the node transmits only if radio.allow_transmit is true and radio.max_gain_db is set"
            : nodes.HighestGainDb > radio.MaxGainDb ? "nodes.gain_db is above radio.max_gain_db"
            : nodes.Devices.Length > 1 && index >= nodes.Devices.Length
                ? Invariant($"nodes.devices lists {nodes.Devices.Length} radios, and so none for node {index}")
            : null;
        return problem is null ? own : throw new InvalidInputException($"{path}: {problem}.");
    }

    /// <exception cref="InvalidInputException">The server asks for what the node's own file does not allow.</exception>
    public static BenchSettings Combine(Bench? own, Welcome welcome, int index)
    {
        if (welcome.IsSimulated != (own?.IsSimulated ?? true))
        {
            throw new InvalidInputException(
                welcome.IsSimulated
                    ? $"{own!.Name}: this node has a real radio, and the server's bench is simulated."
                    : "The server's radio is real, so the node needs a bench file of its own that names a real radio (--bench)."
            );
        }

        // Nothing else is taken from the server, whatever it sends.
        var allowed = own is null ? [.. Shared, .. Levels] : Shared;
        Assignment[] given =
        [
            .. welcome
                .Settings.Where(setting => allowed.Any(key => setting.StartsWith($"{key.Name}=", StringComparison.Ordinal)))
                .Select(BenchReader.ReadOverride),
        ];
        var settings = own?.With().Settings ?? new BenchSettings();
        InvalidInputException.At("The server's bench", () =>
            Array.ForEach(given, setting => setting.Key.Set(settings, setting.Value))
        );
        if (own is not null)
        {
            CheckBand(settings.Radio, own);
            BenchUses.KeepDevices(settings.Nodes, settings.Nodes.Devices.Length > 1 ? index..(index + 1) : ..);
        }

        return settings;
    }

    private static void CheckBand(RadioSettings asked, Bench own)
    {
        var allowed = own.Settings.Radio;

        // A resumed server asks for the rate that its receiver read back.
        var allowedHz = allowed.SampleRateHz * (1 + Link.RadioSet.TuningTolerance);
        if (Math.Abs(asked.CarrierHz - allowed.CarrierHz) + (asked.SampleRateHz / 2) > allowedHz / 2)
        {
            static string Band(RadioSettings radio) =>
                Invariant($"{radio.SampleRateHz / 1e6} MHz around {radio.CarrierHz / 1e6} MHz");
            throw new InvalidInputException(
                $"{own.Name}: the server asks for {Band(asked)}, and this node's radio.sample_rate_hz and radio.carrier_hz allow {Band(allowed)}."
            );
        }
    }
}
