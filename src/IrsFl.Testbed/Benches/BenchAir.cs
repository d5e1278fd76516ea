using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Benches;

/// <summary>The simulated air that a bench describes, for the simulator and the emulator alike.</summary>
internal static class BenchAir
{
    /// <summary>Transmitters for which <paramref name="radioOf"/> gives one number share a crystal; -1 is the receiver's.</summary>
    /// <exception cref="InvalidInputException">The elements' true response cannot be read, or does not fit the profile.</exception>
    public static SimulatedAir Create(Bench bench, Func<int, int>? radioOf = null)
    {
        var elements = TrueProfile(bench);
        return new SimulatedAir(bench.Settings, elements, radioOf, bench.Measured?.CreateRoom(elements));
    }

    /// <summary>What the elements really reflect, which the controller knows only if irs.profile says the same.</summary>
    public static ElementProfile TrueProfile(Bench bench)
    {
        var named = bench.Settings.Simulation.TrueProfile;
        var place = $"{bench.Name}: {(named is null ? "simulation.channels" : "simulation.true_profile")}";
        var truth = named is null ? bench.Measured?.Profile : InvalidInputException.At(place, () => ElementProfile.Load(named));
        if (truth is null)
        {
            return bench.Profile;
        }

        InvalidInputException.At(place, () => truth.States[0].At(bench.Settings.Radio.CarrierHz));
        if (truth.States.Count != bench.Profile.States.Count)
        {
            var counts = Invariant($"has {truth.States.Count} states, and irs.profile {bench.Profile.States.Count}");
            throw new InvalidInputException(
                $"{place} {counts}. To try other elements, set both irs.profile and simulation.true_profile."
            );
        }

        return truth;
    }
}
