using System.Collections.Concurrent;
using System.Globalization;
using System.Text.Json;
using Serilog;

namespace IrsFl.Testbed.Emulation;

internal enum InjectedFault
{
    LostByte,
    CorruptByte,
    SplitBytes,
    Reboot,
    Unplug,
    LateBurst,
    UntimedBurst,
    Overflow,
    PartialWrite,
    LostLock,
}

/// <summary>The chance of each fault per serial message, burst or capture. Each device draws from its own seeded stream.</summary>
internal sealed class FaultPlan(long seed, ILogger log)
{
    private readonly ConcurrentDictionary<(InjectedFault Fault, string Device), SeededRandom> _streams = new();

    public static IEnumerable<string> Names => Enum.GetValues<InjectedFault>().Select(NameOf);

    public long Seed { get; } = seed;

    public ConcurrentDictionary<InjectedFault, double> Chances { get; } = new();

    public ConcurrentDictionary<InjectedFault, int> Counts { get; } = new();

    /// <summary>Reads name=chance, where the name may be "all".</summary>
    public void Add(string text)
    {
        var parts = text.Split('=', 2, StringSplitOptions.TrimEntries);
        var faults = Enum.GetValues<InjectedFault>().Where(fault => parts[0] == "all" || parts[0] == NameOf(fault)).ToList();
        if (
            faults is []
            || parts is not [_, var number]
            || !double.TryParse(number, NumberStyles.Float, CultureInfo.InvariantCulture, out var chance)
            || chance is not (>= 0 and <= 1)
        )
        {
            throw new InvalidInputException(
                $"--fault {text}: write NAME=CHANCE, with a chance from 0 to 1 and a name from: all, {string.Join(", ", Names)}."
            );
        }

        faults.ForEach(fault => Chances[fault] = chance);
    }

    /// <summary>Whether the fault strikes this device now; if so, also a random number for its details.</summary>
    public bool Strikes(InjectedFault fault, string device, out int detail)
    {
        var random = _streams.GetOrAdd((fault, device), _ => new SeededRandom(Seed, device, (long)fault));
        var strikes = random.NextDouble() < Chances.GetValueOrDefault(fault);
        detail = random.NextIndex(int.MaxValue);
        if (strikes)
        {
            Counts.AddOrUpdate(fault, 1, (_, count) => count + 1);
            log.Warning("Injected {Fault:l} on {Device:l}", NameOf(fault), device);
        }

        return strikes;
    }

    /// <summary>The most samples that this radio takes in one write of the burst that begins now.</summary>
    public int LongestWrite(string device) =>
        Strikes(InjectedFault.PartialWrite, device, out var size) ? 200 + (size % 800) : int.MaxValue;

    private static string NameOf(InjectedFault fault) => JsonNamingPolicy.KebabCaseLower.ConvertName(fault.ToString());
}
