using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>The libbladeRF that SoapySDR's module has loaded. The module does not tell its version.</summary>
internal static unsafe class BladeRfLibrary
{
    private static readonly string[] Names = ["libbladeRF.so.2", "libbladeRF.2.dylib", "bladeRF.dll"];

    /// <summary>Null if the library is not found.</summary>
    public static Version? ReadVersion()
    {
        foreach (var name in Names)
        {
            if (NativeLibrary.TryLoad(name, out var library) && NativeLibrary.TryGetExport(library, "bladerf_version", out var get))
            {
                // Room for a struct bladerf_version: the three numbers, and a pointer to a text.
                var numbers = stackalloc ushort[8];
                ((delegate* unmanaged<ushort*, void>)get)(numbers);
                return new Version(numbers[0], numbers[1], numbers[2]);
            }
        }

        return null;
    }
}
