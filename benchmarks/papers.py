"""Our values beside those of the three papers: python -m benchmarks.papers"""

from benchmarks import adrt, methods, pseudopolar_paper

if __name__ == "__main__":
    print("Averbuch, Coifman, Donoho, Israeli and Waldén")
    pseudopolar_paper.main()
    print("\n\nKoshev, Helou and Miqueles")
    methods.paper()
    print("\n\nRim")
    adrt.growth()
